"""Warn, once each, of what would otherwise leave a proposition silent or surprise the host."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection
from types import MemberDescriptorType
from typing import TYPE_CHECKING, Any

from ltlguard.changes import LATE, MISSED, SPLIT, UNSEEN
from ltlguard.instrument import declarations, state
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.names import note_unseen
from ltlguard.instrument.patches import held, lookup

if TYPE_CHECKING:
    from ltlguard.instrument.reader import Reader
    from ltlguard.instrument.sources import Source

MUTABLE = (list, dict, set, bytearray, deque)


def cannot_watch(cls: type, reason: str, flaw: str | None = MISSED, name: str | None = None) -> None:
    """Say that some changes to the objects of a class go unseen. A class gets one such warning.

    The `flaw` casts doubt on the verdicts that may rest on them: those on that name, or on any of the class's.
    """
    state.warn(cls.__qualname__, f"cannot watch {cls.__qualname__!r} in full: {reason}")
    if flaw:
        doubt(cls, name, flaw)


def doubt(cls: type, name: str | None = None, flaw: str = MISSED) -> None:
    """Cast that doubt, where the caller has a warning of its own."""
    declared = (*declarations.effective(cls), *declarations.effective(cls, committed=True))
    if names := sorted(state.names.intersection([name] if name else (each.name for each in declared))):
        note_unseen(UNSEEN + "\0".join([flaw, cls.__qualname__[:100], *names]))


def on_class(reader: Reader) -> None:
    """Look over a class that has just been patched."""
    cls = reader.cls
    for source in reader.sources:
        if source.attr is None or source.stored or source.is_method:
            continue
        found = lookup(cls, source.attr)
        if type(found).__name__ == "cached_property":
            cannot_watch(
                cls,
                f"{source.attr!r} is a cached_property, whose first value is stored without a write; "
                "call ltlguard.refresh(obj) after it is computed",
                name=source.name,
            )
        elif source.runs_code:
            state.warn(
                (source.name, "property"),
                f"proposition {source.name!r} reads {cls.__name__}.{source.attr}, a {type(found).__name__} "
                "whose code will run after every write to the object. If that is slow or has side effects, watch "
                "the attribute that it reads. If it is harmless, declare it as a predicate to end this warning",
            )


def on_stranger(reader: Reader, obj: Any) -> None:
    """Look over an object whose construction went unseen, just before a write to it."""
    attrs = {attr for source in reader.sources if source.stored for attr in source.inputs or ()}
    if all(_own(obj, attr) is UNSET for attr in attrs):
        on_filling(reader, attrs)
    keyed = [each for each in reader.sources if each.key is not None and each.stored]
    for source in keyed:
        if (value := _own(obj, source.stored or "")) is not UNSET and source.truth(value):
            cannot_watch(
                reader.cls,
                f"an object was built without its __init__, or before monitoring began, so {source.name!r} was "
                "seen only at its next write; call ltlguard.refresh(obj) to have it read at once",
                LATE,
            )


def on_filling(reader: Reader, unset: Collection[str]) -> None:
    """An object that lacks these attributes is about to be written to. Its `__init__` may have had to set them."""
    fields = [
        *getattr(reader.cls, "__dataclass_fields__", {}).values(),
        *getattr(reader.cls, "__attrs_attrs__", ()),
    ]
    if any(field.init and field.name in unset for field in fields) and not state.is_in_block():
        cannot_watch(
            reader.cls,
            "an object is being filled without its __init__, so each attribute counts as a write of its own; "
            "build it inside ltlguard.atomic()",
            SPLIT,
        )


def on_first_object(reader: Reader, obj: Any) -> None:
    """Look over the first object of a class that was built."""
    for source in reader.sources:
        for attr in (source.stored, source.key):
            if isinstance(attr, str) and _own(obj, attr) is UNSET and lookup(reader.cls, attr) is UNSET:
                _on_missing(reader, obj, source, attr)
        for attr in sorted(source.mentions):
            if isinstance(value := _own(obj, attr), MUTABLE):
                on_mutable(reader, source, attr, value)


def on_mutable(reader: Reader, source: Source, attr: str, value: object) -> None:
    """Say that a proposition rests on a value that can change without an assignment."""
    state.warn(
        (source.name, "mutable"),
        f"proposition {source.name!r} reads {reader.cls.__name__}.{attr}, a {type(value).__name__}: "
        "changes made to it in place go unseen; call ltlguard.refresh(obj) after them",
    )


def _on_missing(reader: Reader, obj: Any, source: Source, attr: str) -> None:
    cls = reader.cls
    if hasattr(cls, "__getattr__") and _is_served(reader, obj, attr):
        if reader.uses_descriptors:
            cannot_watch(
                cls,
                f"{attr!r} comes from __getattr__, so only assignments to that name are seen; "
                "call ltlguard.refresh(obj) after it changes in another way",
                name=source.name,
            )
        return
    from difflib import get_close_matches

    close = get_close_matches(attr, {*map(str, getattr(obj, "__dict__", ())), *dir(cls)} - {attr}, n=1)
    state.warn(
        (source.name, "missing", attr),
        f"proposition {source.name!r}: a new {cls.__name__} has no attribute {attr!r}, "
        "so it has no value until that is assigned" + (f"; did you mean {close[0]!r}?" if close else ""),
    )


def _is_served(reader: Reader, obj: Any, attr: str) -> bool:
    try:
        getattr(reader.view(obj), attr)
    except Exception:
        return False
    return True


def _own(obj: Any, attr: str) -> object:
    found = lookup(type(obj), attr)
    return held(obj, attr, found if isinstance(found, MemberDescriptorType) else None)
