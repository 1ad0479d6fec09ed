"""Wrappers for the methods through which objects are built and written to."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import FunctionType, MethodType
from typing import Any

from ltlguard.instrument import loading
from ltlguard.instrument.census import building
from ltlguard.instrument.frames import disguised, mirror, unblamed
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.patches import lookup
from ltlguard.instrument.reader import Reader

Method = Callable[..., Any]


@unblamed
def wrap(reader: Reader, name: str, around: Callable[[Method], Method]) -> None:
    """Put `around(original)` in place of a method, unless the class inherits such a wrapper."""
    cls = reader.cls
    provider = next((base for base in cls.__mro__ if name in vars(base)), None)
    held = vars(provider) if provider else {}
    model, other = lookup(cls, name), held.get("__ltlguard__")
    # A mixin's wrapper will not do where a later base has the method: it has another signature.
    if (
        other
        and lookup(other.cls, name) is model
        and other.patches.replaced.get(name, (None, None))[1] is held[name]
    ):
        return
    if provider is not cls:
        original = _inherited(cls, name)
    elif type(model) is FunctionType:
        original = model
    else:

        def original(obj: Any, /, *args: Any, **kwargs: Any) -> Any:
            return (model.__get__(obj, type(obj)) if hasattr(model, "__get__") else model)(*args, **kwargs)

    if model is object.__init__:
        model = _initialiser(cls)
    wrapper = around(original)
    if model is UNSET:
        reader.patches.set(name, _Restorer(wrapper) if name == "__setstate__" else wrapper)
    elif name == "__init__" and vars(cls).get(name) is model and type(model) is FunctionType:
        reader.patches.set(name, mirror(model, wrapper))  # Many libraries ask for its parameters.
    else:
        reader.patches.set(name, disguised(wrapper, model))


class _Restorer:
    """The `__setstate__` of a class that had none. It hides from YAML and jsonpickle, which act on its presence."""

    def __init__(self, method: Method) -> None:
        self._method = method

    def __get__(self, obj: Any, owner: Any = None) -> Method:
        if obj is None:
            return self._method
        if loading.loads and lookup(type(obj), "__setstate__") is UNSET and loading.hold(obj):
            raise AttributeError(f"{type(obj).__name__!r} object has no attribute '__setstate__'")
        return MethodType(self._method, obj)


@unblamed
def constructing(original: Method, *, opens_dict: bool = False) -> Method:
    """Hold back the object's writes until the outermost such method returns, then read it once.

    `opens_dict` says that a descriptor of ours will use the object's `__dict__`. CPython 3.11 then reads and writes
    all its other attributes five times as slowly, unless that dictionary has keys of its own. Clearing it while
    it is empty gives it those.
    """

    def construct(obj: Any, /, *args: Any, **kwargs: Any) -> Any:
        identity = id(obj)
        if identity in building:
            return original(obj, *args, **kwargs)
        if opens_dict and not (held := obj.__dict__):
            held.clear()
        if (reader := getattr(type(obj), "__ltlguard__", None)) is not None:
            reader.census.known.pop(identity, None)
        try:
            building.add(identity)
            result = original(obj, *args, **kwargs)
        finally:
            building.discard(identity)
        if (reader := getattr(type(obj), "__ltlguard__", None)) is not None:
            reader.built(obj)
        return result

    return construct


@unblamed
def assigning(original: Method) -> Method:
    """Read the object after its `__setattr__` or `__delattr__`."""

    def assign(obj: Any, attr: str, /, *value: object, **options: object) -> None:
        store = partial(original, **options) if options else original
        reader = getattr(type(obj), "__ltlguard__", None)
        if reader is None:
            store(obj, attr, *value)
            return
        is_watched = reader.always or attr in reader.by_attr
        if not (is_watched or reader.aliased):
            store(obj, attr, *value)
            return
        if id(obj) not in reader.census.known or loading.loads:
            reader.meet(obj, attr)
        if is_watched:
            reader.assign(obj, attr, partial(reader.compare, store) if reader.aliased else store, *value)
        else:
            reader.compare(store, obj, attr, *value)

    return assign


def listing(original: Method) -> Method:
    """Leave out of `dir(obj)` the names that only our patches put there."""

    def names(obj: Any) -> list[str]:
        kind = type(obj)
        own = object.__getattribute__(obj, "__dict__") if kind.__dictoffset__ else ()
        readers = [vars(base)["__ltlguard__"] for base in kind.__mro__ if "__ltlguard__" in vars(base)]
        patched = {name for reader in readers for name in reader.patches.replaced}
        added = {name for name in patched if name not in own and lookup(kind, name) is UNSET}
        if lookup(kind, "__dir__") is not object.__dir__:  # It may list what `__getattr__` serves.
            added = {name for name in added if name.startswith("__") or not hasattr(obj, name)}
        return [name for name in original(obj) if name not in added]

    return names


@unblamed
def _inherited(cls: type, name: str) -> Method:
    """The method that would run if `cls` had none. It depends on the object's class, as `super()` does."""

    def initialise(obj: Any, /, *args: Any, **kwargs: Any) -> Any:
        kind: Any = type(obj)
        bases = kind.__mro__
        for base in bases[bases.index(cls) + 1 if cls in bases else 1 : -1]:
            found = vars(base).get("__init__")
            # A Protocol's stand-in looks for the real `__init__` only if it is the one that was called.
            if found is not None and getattr(found, "__name__", "") != "_no_init_or_replace_init":
                return found.__get__(obj, kind)(*args, **kwargs)
        if (args or kwargs) and kind.__new__ is object.__new__:
            raise TypeError(f"{kind.__name__}() takes no arguments")
        return None

    def following(obj: Any, /, *args: Any, **kwargs: Any) -> Any:
        try:
            parent = super(cls, obj)
        except TypeError:  # A copy of the class took this wrapper along.
            parent = super(next(b for b in reversed(type(obj).__mro__) if _holds_wrapper(b, cls, name)), obj)
        method = getattr(parent, name, None)
        return _restore(obj, *args) if method is None else method(*args, **kwargs)

    return initialise if name == "__init__" else following


def _holds_wrapper(copy: type, cls: type, name: str) -> bool:
    return name in vars(copy) and getattr(vars(copy).get("__ltlguard__"), "cls", None) is cls


def _restore(obj: Any, state: Any) -> None:
    """What `pickle` and `copy` do for an object without `__setstate__`."""
    held, slots = state if isinstance(state, tuple) and len(state) == 2 else (state, None)
    if held:
        obj.__dict__.update(held)
    for attr, value in (slots or {}).items():
        setattr(obj, attr, value)


def _initialiser(cls: type) -> Any:
    """What lends its signature to the `__init__` of a class that had none."""
    new: object = cls.__new__
    if new is object.__new__:
        return _no_arguments
    return new if type(new) is FunctionType else object.__init__


def _no_arguments(self):  # type: ignore[no-untyped-def]
    """Lends its signature, without annotations, to a class that has no `__init__`."""


_no_arguments.__doc__ = object.__init__.__doc__
_no_arguments.__name__ = _no_arguments.__qualname__ = "__init__"
