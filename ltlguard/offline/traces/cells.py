"""Read the cells of a trace, and say what is wrong with one."""

from __future__ import annotations

_TRUTH: dict[str, bool | None] = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1", "1.0", "1,0", "1.00", "1,00"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0", "0.0", "0,0", "0.00", "0,00"), False),
    **dict.fromkeys(("null", "unknown"), None),
}


class TraceError(ValueError):
    """A trace cannot be read, or can be read in more than one way."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


def quoted(text: str) -> str:
    """A short, printable form of a user's text, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def parse_truth(cell: object) -> bool | None:
    """True, False, or None for a value that is declared unknown."""
    try:
        return cell if cell is True or cell is False else _TRUTH[str(cell).strip().lower()]
    except KeyError:
        raise TraceError(
            f"the value {quoted(str(cell))} is not a truth value; write true/false, yes/no or 1/0"
        ) from None


def is_truth(text: str) -> bool:
    return text.lower() in _TRUTH
