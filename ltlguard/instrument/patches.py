"""Changes to a class or module that can be taken back."""

from __future__ import annotations

from typing import Any

from ltlguard.instrument.journal import UNSET


class Patches:
    """The attributes that were set on one owner, with what stood there before."""

    def __init__(self, owner: Any) -> None:
        self._owner = owner
        # A metaclass may take an assignment for a new column or field, so it is passed by.
        self._kind: Any = type if isinstance(owner, type) else type(owner)
        self.replaced: dict[str, tuple[Any, Any]] = {}
        """By name: the original, or UNSET, and ours."""

    def set(self, name: str, value: object) -> None:
        original = vars(self._owner).get(name, UNSET)
        self._kind.__setattr__(self._owner, name, value)
        self.replaced[name] = (original, value)

    def undo(self) -> None:
        """Restore the originals, except where someone else has since put their own."""
        while self.replaced:
            name, (original, ours) = self.replaced.popitem()
            if vars(self._owner).get(name) is not ours:
                continue
            if original is UNSET:
                self._kind.__delattr__(self._owner, name)
            else:
                self._kind.__setattr__(self._owner, name, original)


def lookup(cls: type, name: str, after: type | None = None) -> Any:
    """What a class would hold or inherit under a name without our patches, or UNSET. Runs no descriptor."""
    bases = cls.__mro__
    for base in bases[bases.index(after) + 1 :] if after in bases else bases:
        found = vars(base).get(name, UNSET)
        if found is UNSET:
            continue
        if (reader := vars(base).get("__ltlguard__")) is not None:
            original, ours = reader.patches.replaced.get(name, (found, found))
            if found is ours:
                found = original
        if found is not UNSET:
            return found
    return UNSET


def held(obj: Any, name: str, slot: Any) -> object:
    """What an object itself holds in a slot, or else in its dictionary, or UNSET. Runs none of its code."""
    try:
        if slot is not None:
            return slot.__get__(obj)
        return object.__getattribute__(obj, "__dict__").get(name, UNSET)
    except AttributeError:
        return UNSET
