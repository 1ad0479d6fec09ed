"""Writes that the application makes by hand."""

from __future__ import annotations

from ltlguard.changes import ANY_EVENT
from ltlguard.instrument import names, state
from ltlguard.instrument.journal import PULSE
from ltlguard.instrument.keys import key_text
from ltlguard.instrument.state import inherited_block

TYPE_CHECKING = False
if TYPE_CHECKING:
    from contextlib import AbstractContextManager


def record(name: str, value: object, key: object = None) -> None:
    """Set a proposition to `value`, for one entity if `key` is given. A rule reads its truth, or compares it."""
    if (journal := state.journal) is None or not isinstance(name, str):
        return
    if name not in state.names:
        names.note(name)
        return
    is_plain = (value is True or value is False) and inherited_block() is None and name not in state.compared
    if is_plain and key is None:
        if journal.last.get(name) is not value:
            journal.write(name, value is True)
        return
    try:
        text = None if key is None else key_text(key)
    except Exception as error:
        state.failed(name, "key", error)
        return
    if is_plain:
        journal.write(name, value is True, text)
        return
    try:
        truth = state.content(name, value) if name in state.compared else bool(value)
    except Exception as error:
        state.failed(name, "truth test", error)
        truth = None
    state.write(name, truth, text)


def pulse(name: str, key: object = None) -> None:
    """Make a proposition true for one instant: an event."""
    if (journal := state.journal) is None or not isinstance(name, str):
        return
    if name not in state.names:
        names.note(name)
        if ANY_EVENT not in state.names:
            return
        name = ANY_EVENT
    try:
        text = None if key is None else key_text(key)
    except Exception as error:
        state.failed(name, "key", error)
        return
    if text is None and name not in journal.last:
        journal.write_defaults({name: False})
    writes = {(name, text): PULSE}
    if ANY_EVENT in state.names:
        writes[ANY_EVENT, text] = PULSE
    state.write_all(writes)


def atomic() -> AbstractContextManager[None, None]:
    """Make the writes of this thread or task inside a `with` block one change, stamped at its exit."""
    return state.Block()


def refresh(obj: object) -> None:
    """Read an object's propositions again, after a change that was no assignment to its attributes."""
    reader = getattr(type(obj), "__ltlguard__", None)
    if reader is not None:
        reader.read(obj)
