"""The ten patterns of the Timescales benchmark (Ulus, RV 2019), and traces of the kind that it generates.

Each pattern is given for ltlguard, with ticks as nanoseconds, and for Reelay. `a` and `b` are the bounds.
"""

_BETWEEN = "r & !q & O q -> ", "({r} and not {q} and once {q}) -> "
_RESPONDS = (
    "(s -> O[Ans,Bns] p) & !(!s S[>=Bns] p)",
    "({s} -> once[A:B] {p}) and not((not {s}) since[B:] {p})",
)
_PATTERNS = {
    "AbsentAQ": ("O[<=Bns] q -> !p S q", "(once[:B] {q}) -> ((not {p}) since {q})"),
    "AbsentBR": ("r -> H[<=Bns] !p", "{r} -> historically[:B](not {p})"),
    "AbsentBQR": (_BETWEEN[0] + "!p S[Ans,Bns] q", _BETWEEN[1] + "((not {p}) since[A:B] {q})"),
    "AlwaysAQ": ("O[<=Bns] q -> p S q", "(once[:B] {q}) -> ({p} since {q})"),
    "AlwaysBR": ("r -> H[<=Bns] p", "{r} -> historically[:B]({p})"),
    "AlwaysBQR": (_BETWEEN[0] + "p S[Ans,Bns] q", _BETWEEN[1] + "({p} since[A:B] {q})"),
    "RecurGLB": ("O[<=Bns] p", "once[:B] {p}"),
    "RecurBQR": (_BETWEEN[0] + "O[<=Bns](p | q) S q", _BETWEEN[1] + "((once[:B]({p} or {q})) since {q})"),
    "RespondGLB": _RESPONDS,
    "RespondBQR": (f"{_BETWEEN[0]}({_RESPONDS[0]}) S q", f"{_BETWEEN[1]}(({_RESPONDS[1]}) since {{q}})"),
}
NAMES = list(_PATTERNS)


def formulas(name, a, b):
    """What must hold at every tick."""
    return [text.replace("A", str(a)).replace("B", str(b)) for text in _PATTERNS[name]]


def trace(name, a, b, length, rng):
    """A row for each tick, with the names that the pattern reads. It holds throughout."""
    names = {"AQ": "pq", "BR": "pr", "QR": "pqr", "LB": "p"}[name[-2:]] + "s" * name.startswith("Respond")
    calm = "p" * name.startswith("Always")

    def noise(count):
        return [rng.choice(["", "p"]) for _ in range(count)]

    def exchange():
        if name.startswith("Recur"):
            return ["p", *[""] * rng.randrange(b)]
        return ["p", *[""] * rng.randrange(a, b), "s"]

    ticks = []
    while len(ticks) < length:
        if name.endswith("GLB"):
            ticks += exchange()
        elif name.startswith("Re"):
            ticks += [
                "q",
                *(tick for _ in range(rng.randint(1, 7)) for tick in exchange()),
                "rp"[: 1 + ("s" not in names)],
            ]
        elif name.endswith("AQ"):
            ticks += [calm + "q", *[calm] * b, *noise(b)]
        elif name.endswith("BQR"):
            ticks += [calm + "q", *[calm] * rng.randrange(a, b), calm + "r", *noise(1)]
        else:
            ticks += [*noise(b), *[calm] * b, calm + "r"]
    return [{each: each in tick for each in names} for tick in ticks]
