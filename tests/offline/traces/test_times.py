from datetime import UTC, datetime, timedelta, timezone
from random import Random

import pytest

from ltlguard.offline.traces.times import TimeParser


@pytest.mark.parametrize("places", range(10))
def test_later_times_of_one_form_are_as_exact_as_the_first(places):
    rng, parser = Random(places), TimeParser()
    for line in range(300):
        seconds, fraction = rng.randrange(10**9, 4 * 10**9), rng.randrange(10**places)
        decimals = f".{fraction:0{places}}" if places else ""
        zone = rng.choice([UTC, timezone(timedelta(minutes=15 * rng.randrange(-48, 56)))])
        date = datetime.fromtimestamp(seconds, zone).isoformat(rng.choice("T "))
        offset = rng.choice([date[19:], date[19:].replace(":", ""), date[19:].replace("+00:00", "Z")])
        expected = seconds * 10**9 + fraction * 10 ** (9 - places)
        assert parser.parse(date[:19] + decimals + offset, 9, line) == expected
        assert parser.parse(f"{seconds}{decimals}", 9, line) == expected
