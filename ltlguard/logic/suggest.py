"""Hints for misspelt names."""

from __future__ import annotations

from collections.abc import Iterable

MAX_WORD_LENGTH = 200


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """The sentence `Did you mean 'x'?` for the closest choice, or "" when none is close."""
    from difflib import get_close_matches

    folded = {choice.casefold(): choice for choice in choices}
    closest = get_close_matches(word[:MAX_WORD_LENGTH].casefold(), folded, n=1)
    return f"Did you mean {folded[closest[0]]!r}?" if closest else ""
