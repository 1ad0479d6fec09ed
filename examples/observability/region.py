"""One of two regions that take turns to lead. East is late in stepping down on every third turn."""

import os
import time

from ltlguard import Proposition

TURN_S = 0.5


class Region:
    leader = Proposition(False)


def should_lead(name: str, now_s: float) -> bool:
    turn, elapsed = divmod(now_s / TURN_S, 1)
    if name == "west":
        return turn % 2 == 1 and 0.2 < elapsed < 0.8
    return turn % 2 == 0 or (turn % 6 == 1 and elapsed < 0.6)


if __name__ == "__main__":
    region = Region()
    while True:
        region.leader = should_lead(os.environ["LTLGUARD_NODE"], time.time())
        time.sleep(0.02)
