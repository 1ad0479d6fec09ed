import random

import pytest

from ltlguard.logic.durations import format_duration, parse_duration


@pytest.mark.parametrize(
    ("text", "duration_ns"),
    [("0s", 0), ("7ns", 7), ("1.5ms", 1_500_000), ("90s", 90 * 10**9), ("2h", 7200 * 10**9)],
)
def test_both_ways(text, duration_ns):
    assert (parse_duration(text), format_duration(duration_ns)) == (duration_ns, text)


def test_reading_is_exact():
    assert [parse_duration(text) for text in ["0", " .1 s ", "1.000000001s"]] == [0, 10**8, 10**9 + 1]
    rng = random.Random(1)
    for _ in range(500):
        duration_ns = rng.randrange(10**6) * 10 ** rng.randrange(12)
        assert parse_duration(format_duration(duration_ns)) == duration_ns


@pytest.mark.parametrize(
    "text", ["", "5", "s", "-1s", "1e3s", "5 sec", "0.5ns", "36501d", "9" * 99 + "s", "٣s"]
)
def test_refusals(text):
    with pytest.raises(ValueError, match="duration"):
        parse_duration(text)
