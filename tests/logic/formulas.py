"""Seeded random formulas and words."""

import os

FUZZ_RUNS = int(os.environ.get("FUZZ_RUNS", "2000"))
BOOLEAN = ["!", "&", "|", "xor", "->", "<->"]
ALL = [*BOOLEAN, *"XFGUWRM", *"XFGU"]


def random_formula(rng, size, names="abc", operators=ALL):
    """A fully parenthesised formula with `size` operators."""
    if size == 0:
        return rng.choice(["true", "false"] if rng.random() < 0.06 else names)
    operator = rng.choice(operators)
    if operator in "!XFG":
        return f"{operator}({random_formula(rng, size - 1, names, operators)})"
    left = rng.randrange(size)
    operands = (random_formula(rng, n, names, operators) for n in (left, size - 1 - left))
    return "(" + f") {operator} (".join(operands) + ")"


def random_letter(rng, names):
    return {name for name in names if rng.random() < 0.5}


def joined(pattern, count, operator="&"):
    """`joined("F a#", 2)` is `F a0 & F a1`."""
    return f" {operator} ".join(pattern.replace("#", str(i)) for i in range(count))
