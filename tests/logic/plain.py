"""The meaning of a formula, straight from the definitions: it visits every tick, and shares no code with ltlguard.

A formula is a tuple `(operator, *operands)` or a name. An operator is a text, or `(text, a, b)` with a bound; a
count is `("count", b, sign, n)`. A run is finite: `ticks[t]` is the set of names that are true at instant t.
"""

import operator
from functools import cache

SIGNS = {
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
CONNECTIVES = {
    "!": lambda p: not p,
    "&": lambda p, q: p and q,
    "|": lambda p, q: p or q,
    "->": lambda p, q: q or not p,
    "<->": operator.eq,
    "xor": operator.ne,
}


def text(formula, unit="ns"):
    if isinstance(formula, str):
        return formula
    head, *operands = formula
    texts = [f"({text(operand, unit)})" for operand in operands]
    if head[0] == "count":
        _, b, sign, n = head
        return f"count{'' if b is None else f'[<={b}{unit}]'}{texts[0]} {sign} {n}"
    if isinstance(head, tuple):
        name, a, b = head
        head = f"{name}[>={a}{unit}]" if b is None else f"{name}[{a}{unit},{b}{unit}]"
    return f"{head} {texts[0]}" if len(texts) == 1 else f" {head} ".join(texts)


def parts(formula):
    yield formula
    for operand in () if isinstance(formula, str) else formula[1:]:
        yield from parts(operand)


def names(formula):
    return {part for part in parts(formula) if isinstance(part, str)} - {"true", "false"}


def is_timed(formula):
    heads = [part[0] for part in parts(formula) if isinstance(part, tuple) and isinstance(part[0], tuple)]
    return any(head[0] != "count" or head[1] is not None for head in heads)


def is_past(formula):
    head = formula[0][0] if isinstance(formula[0], tuple) else formula[0]
    return isinstance(formula, tuple) and head in ("Y", "O", "H", "S", "count")


def reach(formula):
    """How far the formula looks into the future."""
    if isinstance(formula, str):
        return 0
    own = formula[0][2] if isinstance(formula[0], tuple) and formula[0][0] in "FGU" else 0
    return own + max(map(reach, formula[1:]))


def changes_of(ticks):
    """The instants that are letters, without `events`."""
    return [t for t in range(len(ticks)) if t == 0 or ticks[t] != ticks[t - 1]]


def truths(formula, ticks, letters=None, events=False):
    """The formula's truth at each tick. With `events`, an operator with no bound in it reads only the letters."""
    letters = changes_of(ticks) if letters is None else letters
    every = range(len(ticks))

    @cache
    def column(part):
        if isinstance(part, str):
            return [part == "true" or part in tick for tick in ticks]
        head, operands = part[0], [column(operand) for operand in part[1:]]
        if head in CONNECTIVES:
            return [CONNECTIVES[head](*row) for row in zip(*operands, strict=True)]
        domain = letters if events and not is_timed(part) else every
        return [at(head, operands[0], operands[-1], t, domain) for t in every]

    def at(head, p, q, t, domain):
        if head[0] == "count":
            _, b, sign, n = head
            window = [s for s in every if s <= t and (b is None or s >= t - b)]
            return SIGNS[sign](sum(p[s] and (s == 0 or not p[s - 1]) for s in window), n)
        name, a, b = head if isinstance(head, tuple) else (head, 0, None)
        before = [s for s in domain if a <= t - s and (b is None or t - s <= b)]
        after = [s for s in domain if a <= s - t and (b is None or s - t <= b)]

        def until(left, right):
            return any(right[s] and all(left[r] for r in domain if t <= r < s) for s in after)

        both = [x and y for x, y in zip(p, q, strict=True)] if name in "RM" else None
        match name:
            case "Y":
                earlier = [s for s in letters if s <= t][:-1]
                return bool(earlier) and p[earlier[-1]]
            case "O":
                return any(p[s] for s in before)
            case "H":
                return all(p[s] for s in before)
            case "S":
                return any(q[s] and all(p[r] for r in domain if s < r <= t) for s in before)
            case "X":
                return next((p[s] for s in letters if s > t), False)
            case "F":
                return any(p[s] for s in after)
            case "G":
                return all(p[s] for s in after)
            case "U":
                return until(p, q)
            case "W":
                return until(p, q) or all(p[s] for s in after)
            case "M":
                return until(q, both)
            case "R":
                return until(q, both) or all(q[s] for s in after)

    return column(formula)


def random_formula(
    rng, size, *, names="abc", past=True, bounds=True, future=True, open_ended=False, longest=6
):
    """With `open_ended`, unbounded future operators stand above the others. `future` is about the bounded ones."""
    if size == 0:
        return rng.choice(names) if rng.random() < 0.97 else "true"
    heads = ["!", "&", "|", "->", rng.choice(["xor", "<->"])]
    a = rng.choice([0, 0, 1, 2, rng.randint(0, longest)])
    b = a + rng.choice([0, 1, 2, rng.randint(0, longest)])
    if past:
        count = "count", rng.choice([None, b]) if bounds else None, rng.choice(list(SIGNS)), rng.randint(1, 3)
        heads += ["Y", "S", rng.choice("OH"), count]
        if bounds:
            heads += [(name, a, b if rng.random() < 0.8 or not a else None) for name in "OHSS"]
    if bounds and future:
        heads += [(name, a, b) for name in "FFGUU"]
    plain = len(heads)
    heads += list("XXFGGUWRM") * open_ended
    head = heads[index := rng.randrange(len(heads))]
    options = {"names": names, "past": past, "bounds": bounds, "future": future, "longest": longest}
    options["open_ended"] = open_ended and not 5 <= index < plain
    name = head if isinstance(head, str) else head[0]
    if name in ("!", "X", "F", "G", "Y", "O", "H", "count"):
        return head, random_formula(rng, size - 1, **options)
    left = rng.randrange(size)
    return head, random_formula(rng, left, **options), random_formula(rng, size - 1 - left, **options)


def random_ticks(rng, length, names="abc"):
    ticks, pace = [frozenset(n for n in names if rng.random() < 0.4)], rng.choice([0.05, 0.15, 0.4])
    while len(ticks) < length:
        ticks.append(ticks[-1] ^ {name for name in names if rng.random() < pace})
    return ticks


def as_changes(ticks, names, start=0, key=None):
    """The writes that make the ticks, with a first value for every name."""
    return [
        (start + t, name, name in tick, key, None)
        for t, tick in enumerate(ticks)
        for name in sorted(names)
        if t == 0 or (name in tick) != (name in ticks[t - 1])
    ]
