"""Rules as `check` judges them, against the plain evaluator that visits every tick."""

import itertools
import random

from ltlguard.logic.compiler import compile
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search.observer import Observer
from tests.logic import plain
from tests.logic.formulas import FUZZ_RUNS

START = 100
RUNS = FUZZ_RUNS // 12


def judged(formula, changes, until, rng, **options):
    """`(tick, verdict)` of each report. The changes come in random batches, so the memory is saved in between."""
    observer = Observer(Rule("rule", compile(plain.text(formula)), "local", **options))
    reports = []
    for time_ns, instant in itertools.groupby(changes, key=lambda change: change[0]):
        if rng.random() < 0.5:
            reports += observer.advance(time_ns - 1)
        observer.record(instant)
    reports += observer.finish(START + until)
    assert all(report.certain or report.verdict == "inconclusive" for report in reports)
    return [(report.time_ns - START, report.verdict.value) for report in reports]


def cases(seed, sizes=(1, 6), **options):
    rng = random.Random(seed)
    for _ in range(RUNS):
        while not plain.names(formula := plain.random_formula(rng, rng.randint(*sizes), **options)):
            pass
        yield rng, formula, sorted(plain.names(formula))


def expected(truth):
    return "satisfied" if truth else "violated"


def test_a_bounded_formula_is_decided_within_its_reach():
    for rng, formula, names in cases(1):
        delay = rng.randrange(12)  # So that the past has something in it.
        formula = (("F", delay, delay), formula)
        ticks = plain.random_ticks(rng, plain.reach(formula) + 1, names)
        ((tick, verdict),) = judged(formula, plain.as_changes(ticks, names, START), len(ticks) + 20, rng)
        assert verdict == expected(plain.truths(formula, ticks)[0]), plain.text(formula)
        assert tick <= plain.reach(formula)
        other = ticks[: tick + 1] + plain.random_ticks(rng, len(ticks), names)
        assert verdict == expected(plain.truths(formula, other)[0]), "it was decided too early"


def test_each_violation_of_an_invariant_is_stamped_within_its_reach():
    for rng, body, names in cases(2):
        if not plain.is_timed(body):
            continue
        reach, ticks = plain.reach(body), plain.random_ticks(rng, 30, names)
        whole = ticks + [ticks[-1]] * (2 * reach + 2)
        failing = [t for t, holds in enumerate(plain.truths(body, whole)[: len(whole) - reach]) if not holds]
        changes = plain.as_changes(ticks, names, START)
        found = judged(("G", body), changes, len(ticks) + reach, rng, repeat=False)
        stamps = [tick for tick, verdict in found if verdict == "violated"]
        if failing and failing[0] <= len(ticks):
            assert stamps and failing[0] <= stamps[0] <= failing[0] + reach, plain.text(body)
        else:
            assert all(failing and failing[0] <= stamp for stamp in stamps), plain.text(body)


def test_the_past_reaches_across_repeats():
    for rng, past, names in cases(3, future=False):
        body, names = ("->", "d", past), [*names, "d"]  # Thanks to d, no violation can be foreseen.
        ticks = plain.random_ticks(rng, 30, names)
        holds = plain.truths(body, ticks)
        faults = [t for t in range(len(ticks)) if not holds[t] and (t == 0 or holds[t - 1])]
        found = judged(("G", body), plain.as_changes(ticks, names, START), len(ticks) - 1, rng)
        stamps = [tick for tick, verdict in found if verdict == "violated"]
        assert stamps == faults, plain.text(body)


def test_a_bound_that_runs_out_does_not_end_a_fault_beside_it():
    ticks = [set("abc"), set("a"), set("a"), set("a"), set("a"), set("ab"), set("abc"), set("ab")]
    formula = "G", ("&", "c", ("|", "a", (("O", 0, 2), "b")))
    found = judged(formula, plain.as_changes(ticks, "abc", START), 9, random.Random(1))
    assert found == [(1, "violated"), (7, "violated")]


def test_after_a_repeat_only_later_instants_count():
    for rng, body, names in cases(4, past=False):
        if not plain.is_timed(body):
            continue
        reach, ticks = plain.reach(body), plain.random_ticks(rng, 40, names)
        holds = plain.truths(body, ticks + [ticks[-1]] * reach)
        found = judged(("G", body), plain.as_changes(ticks, names, START), len(ticks) - 1, rng)
        stamps = [tick for tick, verdict in found if verdict == "violated"]
        for before, stamp in itertools.pairwise(stamps):
            restart = min(t for t in plain.changes_of(ticks) if t > before)
            assert not all(holds[max(restart, stamp - reach) : stamp + 1]), plain.text(body)
        # Whatever fails after a stretch without a fault is reported.
        for t in range(len(ticks) - reach):
            calm = [s for s in plain.changes_of(ticks) if s < t and all(holds[s:t])]
            if not holds[t] and calm and not any(calm[0] <= stamp < t for stamp in stamps):
                assert any(t <= stamp <= t + reach for stamp in stamps), plain.text(body)


def test_an_ended_run_is_a_finite_trace():
    for seed, bounds in (5, True), (6, False):
        for rng, formula, names in cases(seed, open_ended=True, bounds=bounds):
            ticks = plain.random_ticks(rng, rng.randint(1, 20), names)
            ticks[-1] |= {"over"}
            later = [tick | {"over"} for tick in plain.random_ticks(rng, 5, names)]
            changes = plain.as_changes(ticks + later, [*names, "over"], START)
            ((tick, verdict),) = judged(formula, changes, 100, rng, ends="over", repeat=False)
            assert verdict == expected(plain.truths(formula, ticks)[0]), plain.text(formula)
            assert tick < len(ticks)


def random_events(rng, states):
    """Pulses of a, b and z, two ticks apart or more, beside names that last at least two ticks."""
    ticks, standing = [], frozenset()
    for _ in range(rng.randint(1, 8)):
        standing ^= {name for name in states if rng.random() < 0.3}
        pulses = set(rng.sample("abz", rng.choice([0, 1, 1, 1, 2])))
        ticks += [standing | pulses, *[standing] * rng.randint(1, 3)]
    return [*ticks, standing | {"over", *rng.sample("ab", rng.randrange(2))}, standing]


def lasting_cases(seed):
    """Operators that must hold between two events, or look back across them, alone and beside a bound."""
    rng, either = random.Random(seed), ("|", "a", "b")
    inner = [
        ("H", either),
        ("S", either, "c"),
        ("S", "c", "a"),
        ("O", "c"),
        ("G", either),
        *((op, either, "c") for op in "UWRM"),
    ]
    for formula in inner * (RUNS // 30):
        for whole in (
            ("G", ("->", "b", formula)),
            ("F", ("&", "over", formula)),
            ("F", ("&", (("O", 0, 1), "b"), formula)),
        ):
            yield rng, whole, sorted(plain.names(whole) - {"over"})


def test_events_are_the_only_letters():
    for each in cases(7, open_ended=True), cases(8, open_ended=True, bounds=False), lasting_cases(9):
        for rng, formula, names in each:
            ticks = random_events(rng, "c")
            listed = rng.choice([("z",), ("z", "a"), ("a", "b")])
            events = {"over", *listed, *names} - {"c"}
            starts = rng.choice([None, None, "c", "z | a"])
            events |= {"z", "a"} if starts == "z | a" else set()
            opens = {None: {*events}, "c": {"c"}, "z | a": {"z", "a"}}[starts]
            first = next((t for t, tick in enumerate(ticks) if tick & events and tick & opens), None)
            changes = plain.as_changes(ticks, [*"abcz", "over"], START, "7")
            found = judged(
                formula, changes, 100, rng, per_key=True, starts=starts, ends="over", events=listed
            )
            if first is None:
                assert found == []
                continue
            run = ticks[first:-1]
            letters = [t for t, tick in enumerate(run) if tick & events]
            ((tick, verdict),) = found
            assert verdict == expected(plain.truths(formula, run, letters, events=True)[0]), plain.text(
                formula
            )
            assert first <= tick < len(ticks) - 1


def test_after_a_gap_a_verdict_holds_whatever_was_lost():
    for rng, inner, names in cases(9):
        body, names = ("->", "d", inner), [*names, "d"]
        reach, ticks = plain.reach(body), plain.random_ticks(rng, 40, names)
        lost, resumed = sorted(rng.sample(range(1, 20), 2))
        changes = [*plain.as_changes(ticks[:lost], names, START), (START + lost, names[0], None, None, None)]
        changes += plain.as_changes(ticks[resumed:], names, START + resumed)
        found = judged(("G", body), changes, len(ticks) - 1, rng)
        if any(verdict == "satisfied" for _, verdict in found):
            continue
        holds = plain.truths(body, ticks + [ticks[-1]] * reach)
        for tick, verdict in found:
            if verdict == "violated" and tick >= resumed:
                assert not all(holds[max(resumed, tick - reach) : tick + 1]), plain.text(body)
        if first := next((t for t in range(resumed, len(ticks) - reach) if not holds[t]), None):
            assert any(lost <= tick <= first + reach for tick, _ in found), "a fault passed in silence"


def test_the_monitor_gives_the_verdicts_of_check():
    for rng, formula, names in cases(10, open_ended=True):
        ticks = plain.random_ticks(rng, 25, names)
        monitor = compile(plain.text(formula)).monitor()
        letters, found = plain.changes_of(ticks), []
        for t, tick in enumerate(ticks):
            if t in letters or plain.is_timed(formula):
                monitor.update({name: name in tick for name in names} if t in letters else {}, t)
                found = found or [(t, monitor.verdict)] * (monitor.verdict != "unknown")
        changes = plain.as_changes(ticks, names, START)
        assert found == judged(formula, changes, len(ticks) - 1, rng, repeat=False), plain.text(formula)


def on_lasso(formula, stem, loop):
    """The truth of a formula without bounds on the endless word `stem + loop + loop + ...`.

    The past settles within a few rounds of the loop. From there on, one round stands for all.
    """
    word = stem + loop * 8
    last, back = len(word) - 1, len(word) - len(loop)

    def column(part):
        if isinstance(part, str) or plain.is_past(part):
            return plain.truths(part, word, range(len(word)))
        head, operands = part[0], [column(operand) for operand in part[1:]]
        if head in plain.CONNECTIVES:
            return [plain.CONNECTIVES[head](*row) for row in zip(*operands, strict=True)]
        p, q = operands[0], operands[-1]
        if head == "X":
            return [*p[1:], p[back]]
        holds = [head in "GWR"] * len(word)
        for t in [*range(last, back - 1, -1), *range(last, -1, -1)]:
            later = holds[back if t == last else t + 1]
            left = head == "F" or (head != "G" and p[t])
            holds[t] = q[t] or (left and later) if head in "FUW" else q[t] and (left or later)
        return holds

    return column(formula)[0]


def test_untimed_past_has_the_earliest_verdict():
    letters = [frozenset(), frozenset("a")]
    futures = [
        (list(stem), list(loop))
        for length in range(7)
        for stem in itertools.product(letters, repeat=length)
        for loop in ([letters[0]], [letters[1]], letters)
    ]
    for rng, formula, _ in itertools.islice(
        cases(11, (2, 4), names="a", open_ended=True, bounds=False), RUNS // 2
    ):
        word = rng.choices(letters, k=rng.randint(1, 3))
        verdict = compile(plain.text(formula)).verdict(word)
        truths = set()
        for stem, loop in futures if verdict == "unknown" else rng.sample(futures, 10):
            if len(truths := truths | {on_lasso(formula, word + stem, loop)}) == 2:
                break
        assert verdict == ("unknown" if len(truths) == 2 else expected(*truths)), (plain.text(formula), word)


def test_a_count_that_is_past_its_number_never_comes_back():
    for number in 1, 2, 5, 50:
        word = [{"a"}, set()] * number
        automaton = compile(f"F(b & count(a) < {number})")
        assert [automaton.verdict(word[:-2]), automaton.verdict(word[:-1])] == ["unknown", "violated"]
