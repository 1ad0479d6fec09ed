from itertools import groupby
from operator import itemgetter
from random import Random

from ltlguard.protocol.search.observer import Observer
from tests.protocol.scenarios import MS, SECOND, outcomes, scenario


def test_it_agrees_with_the_sequential_evaluator_however_the_changes_are_batched():
    for seed in range(600):
        case, random, reports = scenario(seed), Random(seed), []
        for rule in case.rules:
            observer = Observer(rule, skew_ns=random.choice([0, 7 * MS]))
            for time_ns, instant in groupby(case.changes, itemgetter(0)):
                observer.record(instant)
                if random.random() < 0.3:
                    reports += observer.advance(time_ns)
            reports += observer.finish(case.end_ns + 10 * SECOND)
        assert outcomes(reports) == case.expected(), seed
