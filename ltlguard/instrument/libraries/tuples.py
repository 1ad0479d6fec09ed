"""Named tuples. Copies, unpickled ones and those from `_replace` never reach `__init__`."""

from __future__ import annotations

from collections.abc import Callable
from types import FunctionType
from typing import Any

from ltlguard.instrument import loading
from ltlguard.instrument.frames import mirror, unblamed
from ltlguard.instrument.patches import lookup
from ltlguard.instrument.reader import Reader


def is_named_tuple(cls: type) -> bool:
    """Whether a class is a named tuple that `__new__` alone builds."""
    return (
        issubclass(cls, tuple)
        and isinstance(lookup(cls, "_make"), classmethod)
        and isinstance(new := lookup(cls, "__new__"), staticmethod)
        and type(new.__func__) is FunctionType
        and lookup(cls, "__init__") is object.__init__
    )


class NamedTupleReader(Reader):
    """Reads a tuple as it leaves `__new__` or `_make`."""

    is_built_by_init = False

    def is_stored(self, found: object) -> bool:
        return type(found).__name__ == "_tuplegetter" or super().is_stored(found)

    def adapt(self) -> None:
        for name in ("__new__", "_make"):
            method = lookup(self.cls, name)
            self.patches.set(name, type(method)(mirror(method.__func__, _reading(self, method.__func__))))


@unblamed
def _reading(reader: Reader, original: Callable[..., Any]) -> Callable[..., Any]:
    def make(*args: Any, **kwargs: Any) -> Any:
        obj = original(*args, **kwargs)
        if type(obj) is reader.cls:  # A subclass has a wrapper of its own around this one.
            loading.read(obj)
        return obj

    return make
