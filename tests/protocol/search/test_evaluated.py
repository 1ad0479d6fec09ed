"""Rules that the evaluator judges, between nodes."""

import itertools
import random
from dataclasses import replace

import pytest

from ltlguard.logic.compiler import compile
from ltlguard.logic.evaluator import network
from ltlguard.logic.evaluator.program import Evaluator
from ltlguard.offline.simulation.faults import Trouble
from ltlguard.offline.simulation.trial import Setup, run_trial
from ltlguard.protocol.relay import packer
from ltlguard.protocol.relay.watch import Tuning
from ltlguard.protocol.rule import Rule
from ltlguard.protocol.search import history
from ltlguard.protocol.search.observer import Observer
from ltlguard.protocol.search.plan import Plan
from ltlguard.protocol.timeline import headline
from ltlguard.values import value_of
from tests.logic import plain
from tests.logic.formulas import FUZZ_RUNS
from tests.protocol.scenarios import MS
from tests.protocol.stage import Stage, ns, outage, script


@pytest.mark.parametrize("protocol", ["relay", "central"])
def test_nodes_agree_with_the_plain_evaluator_under_delay(protocol):
    rng = random.Random(protocol)
    for seed in range(60):
        formula = ("|", "d", plain.random_formula(rng, rng.randint(1, 5), open_ended=True))
        ticks = plain.random_ticks(rng, rng.randint(1, 25), sorted(plain.names(formula) - {"d"}))
        ticks[-1] |= {"over"}
        rule = Rule("rule", compile(plain.text(formula)), repeat=False, ends="over")  # Each name is a node.
        changes = plain.as_changes(ticks, rule.automaton.propositions, start=1)
        (report,) = run_trial(Plan(rule), changes, Setup(protocol, (0, 9)), seed).reports
        assert (report.verdict == "satisfied") == plain.truths(formula, ticks)[0], rule.compiled


@pytest.mark.parametrize("protocol", ["relay", "central"])
def test_simulated_values(protocol):
    changes = [(t, name, value_of(x), None, None) for t, name, x in [(1, "a", 1), (1, "b", 2), (5, "a", 2.5)]]
    (report,) = run_trial(
        Plan(Rule("rule", compile("G(a <= b)"))), changes, Setup(protocol, (0, 9)), 0
    ).reports
    assert (report.verdict, report.time_ns) == ("violated", 5)


@pytest.mark.parametrize(
    ("formula", "travels"), [('never p.s == "x" & q.b', False), ("never p.s == q.b", True)]
)
def test_a_value_leaves_its_node_only_to_meet_another(formula, travels):
    stage, sent = Stage(formula), []
    transmit = stage.transmit
    stage.transmit = lambda sender, packet: (sent.append(packet.data), transmit(sender, packet))
    writes = [(1, "p.s", "secret"), (2, "q.b", "y"), (3, "p.s", "x"), (4, "q.b", "x")]
    assert stage.play([(ns(t), name, value_of(x), None, None) for t, name, x in writes])[0].startswith(
        "violated"
    )
    assert any(b"secret" in data for data in sent) == travels


def test_a_number_beside_a_text_is_one_warning_and_the_rule_goes_on():
    observer = Observer(Rule("rule", compile("G(p.x <= q.y)")))
    writes = [("p.x", 1), ("q.y", 2), ("q.y", "2"), ("q.y", "3"), ("q.y", 2), ("p.x", 3), ("p.x", "3")]
    observer.record((t, name, value_of(x), None, None) for t, (name, x) in enumerate(writes))
    found = [(report.time_ns, report.verdict) for report in observer.finish(10)]
    assert found == [(2, "inconclusive"), (5, "violated"), (6, "inconclusive")]
    assert observer.take_hints() == [
        "property 'rule': p.x <= q.y compares a number with a text, so its truth is unknown"
    ]


def test_a_value_that_cannot_be_compared_is_not_told_as_a_deadline():
    observer = Observer(Rule("rule", compile("G(p.x <= q.y)")))
    observer.record((t, name, value_of(x), None, None) for t, name, x in [(1, "p.x", 1), (2, "q.y", "2")])
    (report,) = observer.finish(10)
    assert report.witness[-1].changes == {"q.y has a value": True}


def test_a_violation_by_the_first_values_is_not_told_as_a_deadline():
    observer = Observer(Rule("rule", compile("G O[<=1s] beat")))
    observer.record(script("1 !beat"))
    assert list(map(headline, observer.finish(ns(9)))) == ["rule violated at 1s: beat=false"]


def test_what_a_restart_hides_is_unknown_until_the_bound_has_passed():
    stage = Stage("G(p.a -> O[<=20s] q.b)", outage(Trouble.CRASH, "q", 3, 5))
    found = stage.play("1 !p.a !q.b; 2 q.b; 2.5 !q.b; 10 p.a; 11 !p.a; 40 p.a")
    assert found == ["inconclusive", "inconclusive", "violated at 40"]
    assert "history that was lost" in stage.result.reports[-2].reason


def test_a_count_after_a_gap_is_at_least_what_was_seen_since():
    observer = Observer(Rule("rule", compile("a at most 2 times")))
    observer.record(script("1 a; 2 !a; 3 ?a; 4 a; 5 !a; 6 a; 7 !a; 8 a"))
    found = [(report.time_ns, report.verdict) for report in observer.finish(ns(10))]
    assert found == [(ns(3), "inconclusive"), (ns(8), "violated")]


def test_a_previous_value_that_was_lost_is_unknown_until_the_next_change():
    observer = Observer(Rule("rule", compile('G(s == "sent" -> previous(s) == "paid")')))
    writes = ["paid", None, "sent", "held", "sent"]
    observer.record((t, "s", x and value_of(x), None, None) for t, x in enumerate(writes))
    found = [(report.time_ns, report.verdict) for report in observer.finish(10)]
    assert found == [(1, "inconclusive"), (2, "inconclusive"), (4, "violated")]


@pytest.mark.parametrize(
    ("sign", "start_s", "verdicts"),
    [("==", 9, []), ("!=", 9, ["violated#7 at 11"]), ("!=", 1, ["violated#7? at 11"])],
)
def test_a_first_value_after_a_restart_is_its_own_previous(sign, start_s, verdicts):
    formula = f'G(q.a -> previous(p.s) {sign} "new")'
    stage = Stage(formula, outage(Trouble.CRASH, "p", 3, 5), per_key=True, starts="q.born")
    writes = [(start_s, "q.born", True), (10, "p.s", value_of("new")), (11, "q.a", True)]
    assert stage.play([(ns(t), name, x, "7", None) for t, name, x in writes]) == ["inconclusive", *verdicts]


def test_a_close_call_casts_doubt_for_as_long_as_the_formula_remembers():
    stage = Stage("G(p.a -> O[<=1s] q.b)", tuning=Tuning(skew_ns=10 * MS))
    found = stage.play("1 !p.a !q.b; 2 p.a; 2.005 q.b; 3 !p.a; 4 !q.b; 5.005 p.a; 6 !p.a; 9 p.a")
    assert found == ["violated? at 2", "violated? at 5.005", "violated at 9"]


@pytest.mark.parametrize(
    "formula", ["G(b -> O[1h,1h] a)", "G(a -> F[1s,1h] b)", "G(b | count[<=1h](a) < 99)"]
)
def test_past_the_limit_of_its_memory_a_run_is_inconclusive(formula, monkeypatch):
    monkeypatch.setattr(network, "MAX_QUEUE", 20)
    observer = Observer(Rule("rule", compile(formula), per_key=True))
    observer.record((t, "a", t % 2 == 0, key, None) for t in range(50) for key in "xy"[: 1 + (t < 20)])
    (report,) = observer.finish(100)
    assert (report.key, report.verdict) == ("x", "inconclusive")
    assert "limit" in report.reason


@pytest.mark.parametrize(
    ("options", "text", "verdict"),
    [
        ({"ends": "p.done"}, "1.995 q.b#7; 2 p.a#7; 2.5 !p.a#7; 9 p.done#7", "satisfied#7? at 9"),
        ({"ends": "p.done"}, "1.5 q.b#7; 2 p.a#7; 2.5 !p.a#7; 9 p.done#7", "satisfied#7 at 9"),
        ({"ends": "p.x & q.y"}, "1 p.x#7; 2 !p.x#7; 2.005 q.y#7; 9 p.a#7", "violated#7? at 9"),
        ({"starts": "q.y", "events": ("p.x",)}, "1 q.y#7; 1.005 p.x#7; 9 p.a#7", "violated#7? at 9"),
    ],
)
def test_a_close_call_lasts_where_it_may_hide_a_violation_an_end_or_the_start(options, text, verdict):
    stage = Stage("G(p.a -> O[<=1s] q.b)", tuning=Tuning(skew_ns=10 * MS), per_key=True, **options)
    assert stage.play(text) == [verdict]


@pytest.mark.parametrize("node", "ps")
@pytest.mark.parametrize("changes", [0, 20])
def test_a_missed_deadline_names_what_started_it(changes, node):
    stage = Stage("p.paid leads to s.shipped within 5s", per_key=True, ends=f"s.done & {node}.busy")
    meanwhile = "".join(f"; {2 + n / 10} {'!' * (n % 2)}{node}.busy#7" for n in range(changes))
    assert stage.play("1 p.paid#7" + meanwhile) == ["violated#7 at 6"]
    (report,) = stage.result.reports
    assert [source.proposition for source in report.sources] == ["p.paid"]
    assert report._awaited == (0, "s.shipped")


@pytest.mark.parametrize(
    ("formula", "options", "text"),
    [
        ("G(p.paid -> F[<=5s] s.sent)", {"ends": "s.a & s.b"}, "6 s.a#7"),
        ("G(p.paid -> F[1s,5s] (s.sent & s.a))", {}, "6 s.a#7"),
        ("G(p.paid -> F[<=5s] s.sent)", {"events": ("s.a",)}, "1.000000001 !p.paid#7; 6 s.a#7"),
        ("G(p.paid -> F[<=5s] (s.sent & s.a))", {"events": ("p.b",)}, "1.000000001 !p.paid#7; 6 s.a#7"),
        ("G(p.paid -> F[<=2s] F[<=3s] s.sent)", {}, ""),
        (
            "G(p.paid -> F[<=5s] s.sent) & G(s.a -> F[<=9s] s.b)",
            {},
            "2 s.a#7; 2.5 !s.a#7; 3 s.a#7; 4 s.b#7; 5 !s.a#7",
        ),
    ],
)
def test_a_missed_deadline_names_no_other_change(formula, options, text):
    stage = Stage(formula, per_key=True, **options)
    assert stage.play(f"1 p.paid#7; {text}") == ["violated#7 at 6"]
    (report,) = stage.result.reports
    assert ([source.proposition for source in report.sources], report.witness[-1].changes) == (["p.paid"], {})


@pytest.mark.parametrize("changes", [0, 20])
@pytest.mark.parametrize(
    ("formula", "awaited"),
    [
        ("G F[<=5s] p.beat", "p.beat"),
        ("G F[1s,5s] p.beat", "p.beat"),
        ("G O[<=5s] p.beat", "p.beat"),
        ("G(p.beat -> (F[<=4s] s.a) | (F[<=5s] s.b))", "s.a | s.b"),
        ("G(p.beat -> F[<=5s] s.a) & G !s.b", "what it waited for"),
    ],
)
def test_a_missed_deadline_tells_of_the_pulse_that_started_it(formula, awaited, changes):
    stage = Stage(formula, per_key=True, ends="s.done & s.busy")
    meanwhile = "".join(f"; {2 + n / 10} {'!' * (n % 2)}s.busy#7" for n in range(changes))
    stage.play("1 p.beat#7; 1.000000001 !p.beat#7" + meanwhile)
    (report,) = stage.result.reports
    assert [source.proposition for source in report.sources] == ["p.beat"]
    assert f"p.beat=true started it at 1s, and {awaited} never came" in headline(report)


@pytest.mark.parametrize("limit", ["p.limit", "q.limit"])
def test_of_two_compared_values_only_the_written_one_is_a_source(limit):
    stage = Stage(f"never p.spent > {limit}")
    writes = [(1, limit, 5), (1, "p.spent", 0), (2, "p.spent", 7)]
    assert stage.play([(ns(t), name, value_of(x), None, None) for t, name, x in writes]) == ["violated at 2"]
    assert [source.proposition for source in stage.result.reports[0].sources] == ["p.spent"]


def test_a_change_at_the_end_of_a_bound_is_named_if_it_decides():
    stage = Stage("G(p.paid -> G[1s,5s] !s.sent)", per_key=True)
    assert stage.play("1 p.paid#7; 1.000000001 !p.paid#7; 6 s.sent#7") == ["violated#7 at 6"]
    assert [source.proposition for source in stage.result.reports[0].sources] == ["s.sent"]


def test_every_part_of_a_rule_enters_its_fingerprint():
    rule = Rule("rule", compile("G(p.a -> O[<=1s] q.x < 3)"), per_key=True)
    others = ["G(p.a -> O[<=2s] q.x < 3)", "G(p.a -> H[<=1s] q.x < 3)", "G(p.a -> O[<=1s] q.x < 4)"]
    rules = [rule, *(replace(rule, compiled=compile(text)) for text in others)]
    rules += [replace(rule, **{option: "p.a"}) for option in ("starts", "ends")]
    rules += [replace(rule, events=events) for events in ((), ("p.a",), "all")]
    assert len({Plan(each).fingerprint for each in rules}) == len(rules)
    respelt = replace(rule, compiled=compile("always(a implies once[0,1000ms](3 > q.x))"), reader="p")
    assert Plan(respelt).fingerprint == Plan(rule).fingerprint


def test_fuzz_a_memory_is_refused_or_runs_on():
    rng, accepted = random.Random(1), 0
    for _ in range(FUZZ_RUNS // 50):
        formula = ("G", ("|", (("F", 1, 3), "a"), plain.random_formula(rng, rng.randint(1, 5))))
        program = Rule("rule", compile(plain.text(formula))).automaton._program
        run = Evaluator(program)
        for time_ns in range(20):
            run.step(time_ns, rng.getrandbits(len(program.variables)))
        assert Evaluator.resumed(program, run.memory(), 19).memory() == run.memory()
        for _ in range(25):
            memory = bytearray(run.memory())
            memory[rng.randrange(len(memory) // 8) * 8 + rng.choice([0, 0, 0, 7])] = rng.choice(
                [0, 1, 21, 255]
            )
            if program.is_memory(data := bytes(memory[: rng.choice([None, None, None, -8, -3])]), 19):
                accepted += 1
                other = Evaluator.resumed(program, data, 19)
                for time_ns in range(20, 30):
                    other.step(time_ns, rng.getrandbits(len(program.variables)))
                    assert other.wake_ns > time_ns
                    other.memory()
    assert FUZZ_RUNS // 20 < accepted < FUZZ_RUNS // 2


def test_large_memories_and_values_fit_into_packets(monkeypatch):
    monkeypatch.setattr(packer, "PACKET_ENTRIES", 500)
    monkeypatch.setattr(history, "EXCERPT_LIMIT", 200)
    stage = Stage("G(q.x == p.x -> O[1h,1h] p.a)", outage(Trouble.PARTITION, "q", 0.5, 50), per_key=True)
    sizes, transmit = [], stage.transmit
    stage.transmit = lambda sender, packet: (sizes.append(len(packet.data)), transmit(sender, packet))
    changes = [(ns(0.1), "q.x", value_of(""), str(key), None) for key in range(30)]
    for t, key in itertools.product(range(300), map(str, range(30))):
        changes += [
            (ns(1) + t * MS, "p.a", t % 2 == 0, key, None),
            (ns(1) + t * MS, "p.x", value_of(f"{t:>190}"), key, None),
        ]
    changes += [(ns(90), "p.x", value_of(""), str(key), None) for key in range(30)]
    assert len(stage.play(changes)) == 30
    assert max(sizes) < (500 + 2 * 200) * history.ENTRY_BYTES
