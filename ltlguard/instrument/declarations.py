"""What has been declared on which class. The classes are held weakly and are not touched."""

from __future__ import annotations

from weakref import ref

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Any


class Declaration:
    """How to read one proposition from an object: `when(obj.attr)`, or `when(obj)` without an `attr`."""

    __slots__ = ("attr", "is_method", "key", "name", "on", "when")

    def __init__(
        self,
        name: str,
        attr: str | None,
        when: Callable[[Any], object] | None = None,
        key: str | Callable[[Any], object] | None = None,
        is_method: bool = False,
        on: str = "write",
    ) -> None:
        self.name = name
        self.attr = attr
        self.when = when
        self.key = key
        self.on = on
        self.is_method = is_method
        """Whether `attr` is a predicate method, to be called unless it is a property."""


class _Entry:
    """The declarations of one class, and what identifies a class rebuilt from it.

    `@dataclass(slots=True)` and attrs replace the class they are given. The copy has the same name, the same
    bases and the very same annotations.
    """

    def __init__(self, cls: type) -> None:
        self.declarations: list[Declaration] = []
        self.cls = ref(cls, self._bequeath)
        self._id = id(cls)
        self._name = cls.__name__
        self._base = ref(cls.__bases__[0])
        self._annotations = _annotations(cls)

    def pass_on(self) -> None:
        base = self._base()
        if base is not None and self._annotations is not None:
            siblings: list[type] = type.__subclasses__(base)
            for other in siblings:
                if other.__name__ == self._name and _annotations(other) is self._annotations:
                    add(other, self.declarations)

    def _bequeath(self, _: object) -> None:
        if _entries.get(self._id) is self:
            del _entries[self._id]
        self.pass_on()


_entries: dict[int, _Entry] = {}


def _annotations(cls: type) -> object:
    return vars(cls).get("__annotate_func__") or vars(cls).get("__annotations__")


def add(cls: type, declarations: Iterable[Declaration]) -> None:
    """Note declarations on a class."""
    entry = _entries.get(id(cls)) or _entries.setdefault(id(cls), _Entry(cls))
    entry.declarations += [new for new in declarations if new not in entry.declarations]


def remove(declaration: Declaration) -> None:
    """Forget a declaration."""
    for entry in _entries.copy().values():
        if declaration in entry.declarations:
            entry.declarations.remove(declaration)


def own(cls: type) -> list[Declaration]:
    """The declarations made on this very class."""
    entry = _entries.get(id(cls))
    return entry.declarations if entry else []


def effective(cls: type, *, committed: bool = False) -> list[Declaration]:
    """For each name, the declaration of the nearest class: those that follow objects, or those that follow rows."""
    nearest = {each.name: each for base in reversed(cls.__mro__) for each in own(base)}
    return [each for each in nearest.values() if (each.on != "write") is committed]


def classes() -> list[type]:
    """Every living class with declarations of its own."""
    for entry in _entries.copy().values():
        entry.pass_on()
    return [cls for entry in _entries.copy().values() if (cls := entry.cls()) is not None]
