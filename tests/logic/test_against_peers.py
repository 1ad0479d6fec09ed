"""Other people's monitors as oracles: Reelay for the past, RTAMT for dense time, and Spot for finite traces."""

import itertools
import random

import pytest

from ltlguard.logic.compiler import compile
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.observer import Observer
from tests.logic import plain, timescales
from tests.logic.formulas import FUZZ_RUNS, random_formula, random_letter

RUNS = FUZZ_RUNS // 10


def faults(body, rows):
    """The ticks at which `G body` is violated, as `check` finds them. Each row is a letter."""
    rule = Rule("rule", compile(f"G(clock | !clock -> ({body}) | probe)"), "local")
    observer = Observer(rule)
    for tick, row in enumerate(rows):
        writes = {**row, "clock": tick % 2 == 0, "probe": False}
        observer.record((tick, name, value, None, None) for name, value in writes.items())
    return [report.time_ns for report in observer.finish(len(rows) - 1) if report.verdict == "violated"]


def onsets(holds):
    return [t for t in range(len(holds)) if not holds[t] and (t == 0 or holds[t - 1])]


def by_reelay(pattern, rows):
    """In discrete time: in dense time its `since` is strict."""
    monitor = pytest.importorskip("reelay").discrete_timed_monitor(pattern=pattern, condense=False)
    return [monitor.update(row)["value"] for row in rows]


def in_reelay(formula):
    """None for what it lacks."""
    if isinstance(formula, str):
        return None if formula == "true" else f"{{{formula}}}"
    name, a, b = formula[0][:3] if isinstance(formula[0], tuple) else (formula[0], 0, None)
    words = {
        "!": "not",
        "&": "and",
        "|": "or",
        "->": "->",
        "Y": "pre",
        "O": "once",
        "H": "historically",
        "S": "since",
    }
    *left, right = operands = [in_reelay(operand) for operand in formula[1:]]
    if name not in words or None in operands or b == 0:  # It reads an upper bound of 0 as none.
        return None
    bound = "" if (a, b) == (0, None) else f"[{a}:{b or ''}]"
    return "".join(f"({text}) " for text in left) + f"{words[name]}{bound} ({right})"


def test_the_past_is_reelays():
    rng, done = random.Random(1), 0
    while done < RUNS:
        formula = plain.random_formula(rng, rng.randint(1, 5), future=False)
        if pattern := in_reelay(formula):
            rows = [{name: name in tick for name in "abc"} for tick in plain.random_ticks(rng, 40)]
            assert faults(plain.text(formula), rows) == onsets(by_reelay(pattern, rows)), pattern
            done += 1


@pytest.mark.parametrize("name", timescales.NAMES)
def test_timescales(name):
    rng = random.Random(name)
    body, pattern = timescales.formulas(name, 3, 10)
    rows = timescales.trace(name, 3, 10, 1000, rng)
    assert all(by_reelay(pattern, rows))
    assert compile(f"G({body})").verdict(rows, range(len(rows))) == "unknown"
    spoilt = [{each: value != (rng.random() < 0.08) for each, value in row.items()} for row in rows]
    spoilt[500:512] = [dict.fromkeys(rows[0], False)] * 12
    spoilt[512] |= {"r": True} if "r" in rows[0] else {}
    expected = onsets(by_reelay(pattern, spoilt))
    assert faults(body, spoilt) == expected != []
    monitor = compile(f"G({body})").monitor()
    assert [monitor.update(row, tick) for tick, row in enumerate(spoilt)].index("violated") == expected[0]


def test_dense_once_and_historically_are_rtamts():
    """Stamps and bounds are whole seconds, and the truth is compared in the middle of each second."""
    rtamt, rng = pytest.importorskip("rtamt"), random.Random(2)
    for _ in range(RUNS // 4):
        ours, theirs = "x > 2", "x > 2"
        for _ in range(rng.randint(1, 2)):
            word, a = rng.choice(["once", "historically"]), rng.randrange(4)
            b = a + rng.randint(1, 5)
            ours, theirs = f"{word}[{a}s,{b}s]({ours})", f"{word}[{a},{b}]({theirs})"
        # The two differ on the time before the first sample, so a long first value keeps it out of reach.
        seconds = [0, *itertools.accumulate(rng.choices([1, 1, 2, 7], k=15), initial=20)]
        samples = [[second, rng.choice([0.0, 5.0])] for second in seconds]
        specification = rtamt.StlDenseTimeSpecification()
        specification.declare_var("x", "float")
        specification.spec = theirs
        specification.parse()
        robustness = specification.evaluate(["x", samples])
        automaton = compile(f"G(probe -> {ours})")
        for middle in (second + 0.5 for second in range(20, seconds[-1])):
            monitor = automaton.monitor()
            for second, x in itertools.takewhile(lambda sample, end=middle: sample[0] < end, samples):
                monitor.update({"x": x}, second * 10**9)
            holds = [value for time, value in robustness if time < middle][-1] > 0
            assert (monitor.update({"probe": True}, int(middle * 10**9)) != "violated") == holds, theirs


def by_spot(text):
    """A function that tells whether a finite word satisfies the formula."""
    spot = pytest.importorskip("spot", reason="Spot has wheels for Linux on x86-64 only")
    automaton = spot.translate(spot.from_ltlf(text.replace("X", "X[!]")), "low", "any")

    def accepts(word, names):
        letters = (
            " & ".join(["alive", *(("" if n in letter else "!") + n for n in names)]) for letter in word
        )
        twin = spot.parse_word("; ".join([*letters, "cycle{!alive}"]), automaton.get_dict()).as_automaton()
        return automaton.intersects(twin)

    return accepts


def test_an_ended_run_is_spots_finite_trace():
    rng = random.Random(3)
    for _ in range(RUNS):
        text = random_formula(rng, rng.randint(1, 7))
        automaton, accepts = Rule("rule", compile(text), ends="last", repeat=False).automaton, by_spot(text)
        for _ in range(5):
            word = [random_letter(rng, "abc") for _ in range(rng.randint(1, 6))]
            verdict = automaton.verdict([*word[:-1], word[-1] | {"last"}])
            assert verdict == ("satisfied" if accepts(word, "abc") else "violated"), (text, word)


def followers(case, name):
    return [case[index + 1 :] for index, event in enumerate(case) if event == name]


def responds(case, a="a", b="b"):
    return all(b in rest for rest in followers(case, a))


def alternates(case, a="a", b="b"):
    return all(b in rest.partition(a)[0] for rest in followers(case, a))


def chains(case, a="a", b="b"):
    return all(rest.startswith(b) for rest in followers(case, a))


def backwards(template):
    return lambda case: template(case[::-1], "b", "a")


DECLARE = {
    "existence": ("F a", lambda case: "a" in case),
    "existence 2": ("F count(a) >= 2", lambda case: case.count("a") >= 2),
    "absence": ("never a", lambda case: "a" not in case),
    "absence 2": ("a at most once", lambda case: case.count("a") < 2),
    "exactly 2": ("F G count(a) == 2", lambda case: case.count("a") == 2),
    "init": ("a", lambda case: case[0] == "a"),
    "end": ("F G a", lambda case: case[-1] == "a"),
    "choice": ("F(a | b)", lambda case: "a" in case or "b" in case),
    "exclusive choice": ("F a xor F b", lambda case: ("a" in case) != ("b" in case)),
    "responded existence": ("F a -> F b", lambda case: "a" not in case or "b" in case),
    "co-existence": ("F a <-> F b", lambda case: ("a" in case) == ("b" in case)),
    "response": ("a leads to b", responds),
    "precedence": ("b only after a", backwards(responds)),
    "succession": ("G(a -> F b) & G(b -> O a)", lambda case: responds(case) and backwards(responds)(case)),
    "alternate response": ("G(a -> X(!a U b))", alternates),
    "alternate precedence": ("G(b -> Y(!b S a))", backwards(alternates)),
    "alternate succession": (
        "G(a -> X(!a U b)) & G(b -> Y(!b S a))",
        lambda case: alternates(case) and backwards(alternates)(case),
    ),
    "chain response": ("G(a -> X b)", chains),
    "chain precedence": ("G(b -> Y a)", backwards(chains)),
    "chain succession": ("G(a <-> X b) & !b", lambda case: chains(case) and backwards(chains)(case)),
    "not co-existence": ("!(F a & F b)", lambda case: not ("a" in case and "b" in case)),
    "not succession": ("never b after a", lambda case: all("b" not in rest for rest in followers(case, "a"))),
    "not chain succession": ("G(a -> !X b)", lambda case: "ab" not in case),
}


@pytest.mark.parametrize("template", DECLARE)
def test_declare_templates_on_every_short_case(template):
    """The expected verdicts come from each template's definition on the sequence of activities."""
    formula, conforms = DECLARE[template]
    cases = ["".join(case) for length in range(1, 5) for case in itertools.product("abc", repeat=length)]
    observer = Observer(Rule("rule", compile(formula), "local", per_key=True, events=(*"abc",), ends="last"))
    for case in cases:
        for index, activity in enumerate(case):
            names = [activity] + ["last"] * (index + 1 == len(case))
            observer.record((10 * index + end, name, not end, case, None) for end in (0, 1) for name in names)
    found = {report.key: report.verdict == "satisfied" for report in observer.finish(100)}
    assert found == {case: conforms(case) for case in cases}
