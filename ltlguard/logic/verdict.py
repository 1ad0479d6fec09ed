"""The answers a monitor can give."""

from enum import StrEnum


class Verdict(StrEnum):
    """The three values of LTL3, and a fourth for when the history to judge was lost."""

    SATISFIED = "satisfied"
    VIOLATED = "violated"
    UNKNOWN = "unknown"
    INCONCLUSIVE = "inconclusive"

    satisfied = SATISFIED
    violated = VIOLATED
    unknown = UNKNOWN
    inconclusive = INCONCLUSIVE
