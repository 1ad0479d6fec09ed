"""msgspec builds its structs, and any dataclass or attrs class that it decodes, in C."""

from __future__ import annotations

from _thread import get_ident
from importlib import import_module
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

from ltlguard.changes import LATE
from ltlguard.instrument import advice, loading
from ltlguard.instrument.census import MAX_OBJECTS, building
from ltlguard.instrument.patches import Patches
from ltlguard.instrument.reader import Reader, nested

_DECODERS = (("msgspec", "convert"), ("msgspec.json", "decode"), ("msgspec.msgpack", "decode"))


def is_struct(cls: type) -> bool:
    return any(base.__module__ == "msgspec" for base in cls.__mro__)


class StructReader(Reader):
    """Tells a new struct from the last one at its address by what its propositions say."""

    is_built_by_init = False

    def adapt(self) -> None:
        self._readings: dict[int, list[object]] = {}
        hook = getattr(getattr(self.cls, "__post_init__", None), "__code__", None)
        if "refresh" not in getattr(hook, "co_names", ()):
            advice.cannot_watch(
                self.cls,
                "msgspec builds a struct in C. Unless decode() or convert() returned it, it is read only at its "
                "first watched write; call ltlguard.refresh(self) in its __post_init__ to have it read at once",
                LATE,
            )

    def meet(self, obj: Any, attr: str) -> None:
        if self.census.is_exact:
            super().meet(obj, attr)
            return
        if id(obj) in building or (id(obj), get_ident()) in nested:
            return
        if self._readings.get(id(obj)) != self._reading(obj) and not loading.hold(obj):
            self.read(obj)

    def _settle(self, obj: Any, attrs: list[str], written: bool) -> None:
        super()._settle(obj, attrs, written)
        if not self.census.is_exact:
            self.census.known.pop(id(obj), None)  # Sends every write through `meet`.
            if len(self._readings) >= MAX_OBJECTS:
                self._readings.clear()
            self._readings[id(obj)] = self._reading(obj)

    def _reading(self, obj: Any) -> list[object]:
        return [self._evaluate(obj, source, [], False) for source in self.sources]


class _Builtin(staticmethod):  # type: ignore[type-arg]
    """Like the built-in function that it replaces, it does not bind to an object and is pickled by name."""

    path: str

    def __reduce__(self) -> tuple[Any, ...]:
        return resolve_name, (self.path,)


def hook_decoders(package: ModuleType, patches: list[Patches]) -> None:
    """Make each call that asks for a watched class a load. The methods of a `Decoder` cannot be replaced."""
    describe = package.inspect.type_info

    def plan(args: tuple[Any, ...], kwargs: dict[str, Any]) -> loading.Plan:
        wanted = args[1] if len(args) > 1 else kwargs.get("type")
        return loading.NO_LOAD if wanted is None else loading.plan_for(wanted, describe)

    for path, name in _DECODERS:
        module = import_module(path)
        wrapper = _Builtin(loading.loader(getattr(module, name), plan))
        wrapper.path = f"{path}:{name}"
        patches.append(patched := Patches(module))
        patched.set(name, wrapper)
