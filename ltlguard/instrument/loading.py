"""A *load* is a library's call that builds objects without their `__init__`. They are read when it returns."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from functools import wraps
from typing import Any

from ltlguard.instrument import state
from ltlguard.instrument.census import building
from ltlguard.instrument.frames import unblamed

MAX_PLANS = 1000
_SEQUENCES = (list, tuple, deque, set, frozenset)
_LEAVES = frozenset({str, int, float, bool, bytes, type(None)})

Plan = tuple[bool, bool]
"""Whether a call may build a watched object, and whether such an object can only be found in its result."""
NO_LOAD: Plan = (False, False)

loads: set[int] = set()
"""The ids of the running loads, in any thread."""
_load: ContextVar[dict[int, Any] | None] = ContextVar("ltlguard.load", default=None)
"""The objects that the load of this context has begun. A task may inherit it after it has ended."""
_plans: dict[object, tuple[Plan, object]] = {}


def hold(obj: Any) -> bool:
    """If a load is running here, count the object as under construction until that returns."""
    if (begun := _load.get()) is None or id(begun) not in loads:
        return False
    if id(obj) not in building:
        begun[id(obj)] = obj
        building.add(id(obj))
        if (reader := getattr(type(obj), "__ltlguard__", None)) is not None:
            reader.census.known.pop(id(obj), None)
    return True


def read(obj: Any) -> None:
    """Read an object that is whole now."""
    if (reader := getattr(type(obj), "__ltlguard__", None)) is not None:
        reader.built(obj)


@unblamed
def loader(original: Callable[..., Any], plan: Callable[..., Plan] | None = None) -> Callable[..., Any]:
    """Make each call a load, or those for which `plan(args, kwargs)` says so."""

    @wraps(original)
    def load(*args: Any, **kwargs: Any) -> Any:
        is_load, searches = (True, False) if plan is None else plan(args, kwargs)
        if not is_load:
            return original(*args, **kwargs)
        if (outer := _load.get()) is not None and id(outer) in loads:
            result = original(*args, **kwargs)
            if searches:
                _hold_new(result, args)
            return result
        begun: dict[int, Any] = {}
        token = _load.set(begun)
        try:
            loads.add(id(begun))
            result = original(*args, **kwargs)
            if searches:
                _hold_new(result, args)
        finally:
            loads.discard(id(begun))
            building.difference_update(begun)
            _load.reset(token)
        built = list(begun.values())
        begun.clear()
        for obj in built:
            read(obj)
        return result

    return load


def _hold_new(result: object, given: object) -> None:
    """Hold the watched objects in a result, except those that were passed through."""
    old: set[int] | None = None
    try:
        for obj in _reachable(result):
            reader = getattr(type(obj), "__ltlguard__", None)
            if reader is None or not reader.reads_strangers or id(obj) in building:
                continue
            if not reader.census.is_stranger(obj):
                if reader.census.is_exact and id(obj) in reader.census.known:
                    continue
                if id(obj) in (old := old or set(map(id, _reachable(given)))):
                    continue
            hold(obj)
    except Exception as error:  # Another thread may be changing a container that was passed through.
        state.warn("load", f"cannot watch all the objects that a library has built: {state.describe(error)}")


def plan_for(subject: Any, schema: Callable[[Any], object]) -> Plan:
    """The plan for a validator or a type, from the classes in `schema(subject)`. It is kept until more are watched."""
    try:
        entry = _plans.get(key := subject)
    except TypeError:
        entry = _plans.get(key := id(subject))
    if entry is None:
        try:
            classes = [each for each in _reachable(schema(subject)) if isinstance(each, type)]
            readers = [vars(each)["__ltlguard__"] for each in classes if "__ltlguard__" in vars(each)]
            plan = bool(readers), any(reader.uses_descriptors for reader in readers)
        except Exception:
            plan = True, True
        if len(_plans) >= MAX_PLANS:
            _plans.clear()
        entry = _plans[key] = plan, subject
    return entry[0]


def forget_plans() -> None:
    _plans.clear()


def _reachable(root: object) -> Iterator[Any]:
    """The root and all that it holds through containers and records, in order, each once."""
    seen: set[int] = set()
    pending = [root]
    while pending:
        if id(each := pending.pop()) not in seen:
            seen.add(id(each))
            yield each
            pending += reversed([part for part in _parts(each) if type(part) not in _LEAVES])


def _parts(value: Any) -> Iterable[object]:
    kind = type(value)
    if issubclass(kind, dict):
        return dict.values(value)
    for sequence in _SEQUENCES:
        if issubclass(kind, sequence):
            return sequence.__iter__(value)
    if hasattr(kind, "__pydantic_validator__") or hasattr(kind, "__dataclass_fields__"):
        if kind.__dictoffset__:  # Not by `getattr`, which may load a column.
            return [*vars(value).values(), *_slots(value, getattr(kind, "__slots__", ()))]
        return _slots(value, getattr(kind, "__dataclass_fields__", ()))
    names = getattr(kind, "__struct_fields__", None)
    return _slots(value, names or [each.name for each in getattr(kind, "__attrs_attrs__", ())])


def _slots(value: object, names: Iterable[str]) -> list[object]:
    return [getattr(value, name, None) for name in names]
