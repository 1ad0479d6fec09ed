"""Propositions that a spec puts on code by name, applied when its module is imported."""

from __future__ import annotations

import inspect
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from enum import Enum
from functools import partial, reduce
from importlib.util import find_spec
from traceback import walk_stack
from types import ModuleType
from typing import Any

from ltlguard.instrument import session, state
from ltlguard.instrument.arguments import PULSES, always, check_on
from ltlguard.instrument.commits import models
from ltlguard.instrument.declarations import Declaration
from ltlguard.instrument.functions import surround
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.libraries.orm import passive
from ltlguard.instrument.manual import pulse
from ltlguard.instrument.patches import Patches, lookup
from ltlguard.instrument.running import announce, during

FIELDS = ("target", "key", "equals", "kind", "on")
KINDS = ("attribute", "predicate", "during", "pulse")
MAX_TARGET_LENGTH = 1000
Scalar = str | int | float | bool


class TargetError(ValueError):
    """An entry of `[propositions]` is malformed, or names something that does not exist."""


@dataclass(frozen=True)
class Target:
    """One entry of `[propositions]`."""

    name: str
    target: str
    """`pkg.mod:Class.attr` or `pkg.mod:function`."""
    key: str | None = None
    equals: tuple[Scalar, ...] | None = None
    """The values for which the proposition is true. Without them, the value's own truth counts."""
    kind: str | None = None
    """One of KINDS. By default `during` for a function or method, and otherwise `attribute`."""
    on: str = "write"
    """As in `@proposition`. For an insert or a delete, the target may be just `pkg.mod:Class`."""

    @classmethod
    def from_table(cls, name: str, table: object) -> Target:
        """Check an entry: a table, or just the text of its `target`."""
        try:
            return cls(name, **_checked({"target": table} if isinstance(table, str) else table))
        except TargetError as error:
            raise TargetError(f"proposition {name!r}: {error}") from None


def _checked(table: object) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise TargetError('expected a table such as { target = "shop.orders:Order.paid" }')
    for field in table:
        if field not in FIELDS:
            raise TargetError(f"unknown key {field!r}{_hint(str(field), FIELDS)}")
    target, key, equals, kind, on = (table.get(field) for field in FIELDS)
    if not isinstance(target, str) or len(target) > MAX_TARGET_LENGTH or not _is_target(target):
        raise TargetError('target must look like "pkg.module:Class.attribute" or "pkg.module:function"')
    if kind is not None and kind not in KINDS:
        raise TargetError(f"kind must be one of {', '.join(KINDS)}{_hint(str(kind), KINDS)}")
    try:
        on = "write" if on is None else check_on(on)
    except TypeError as error:
        raise TargetError(str(error)) from None
    if on != "write" and kind in ("during", "pulse"):
        raise TargetError(f"on = {on!r} follows a model's rows, and does not go with kind {kind!r}")
    if "." not in target.partition(":")[2] and (on not in PULSES or kind or equals is not None):
        if on != "write":
            raise TargetError("the target must name a column or a predicate, as in module:Class.name")
        if kind in ("attribute", "predicate"):
            raise TargetError(f"kind {kind!r} needs a target of the form module:Class.name")
        kind = kind or "during"
    if key is not None:
        if kind == "during":
            raise TargetError('a during proposition has no key; for one event per key, set kind = "pulse"')
        if not isinstance(key, str) or not (_is_path(key) if kind == "pulse" else key.isidentifier()):
            raise TargetError("key must be the name of an attribute, or for a pulse of a parameter")
    if equals is not None:
        if kind in ("during", "pulse"):
            raise TargetError(f"equals does not go with kind {kind!r}")
        equals = tuple(equals) if isinstance(equals, list) else (equals,)
        if not equals or not all(isinstance(value, Scalar) for value in equals):
            raise TargetError("equals must be a text, number or Boolean, or a list of those")
    return {"target": target, "key": key, "equals": equals, "kind": table.get("kind"), "on": on}


def _is_target(text: str) -> bool:
    module, _, path = text.partition(":")
    return _is_path(module) and _is_path(path)


def _is_path(text: str) -> bool:
    return all(part.isidentifier() for part in text.split("."))


def _hint(word: str, known: Iterable[str]) -> str:
    matches = get_close_matches(word, list(known), n=1)
    return f"; did you mean {matches[0]!r}?" if matches else ""


def watch(targets: Iterable[Target]) -> Callable[[], None]:
    """Apply each target now or when its module is imported. Returns the function that undoes it all."""
    undos: list[Callable[[], None]] = []
    active = True

    def imported(target: Target, child: str | None, module: ModuleType) -> None:
        if not active:  # wrapt cannot take a hook back.
            return
        try:
            if child is None:
                undos.append(_apply(target, module))
            elif child not in sys.modules and not (hasattr(module, "__path__") and find_spec(child)):
                raise TargetError(f"there is no module {child}")
        except Exception as error:  # This runs inside the host's import statement.
            reason = error if isinstance(error, ValueError) else state.describe(error)
            logging.getLogger("ltlguard").error(
                "proposition %r cannot watch %s: %s", target.name, target.target, reason
            )

    def undo() -> None:
        nonlocal active
        active = False
        while undos:
            undos.pop()()

    for target in targets:
        import wrapt

        parts = target.target.partition(":")[0].split(".")
        modules = [".".join(parts[: count + 1]) for count in range(len(parts))]
        for module, child in zip(modules, [*modules[1:], None], strict=True):
            wrapt.register_post_import_hook(partial(imported, target, child), module)
    return undo


def _apply(target: Target, module: ModuleType) -> Callable[[], None]:
    name = target.name.rpartition(".")[2]
    *path, attr = target.target.partition(":")[2].split(".")
    owner: Any = reduce(_member, path, module)
    found = lookup(owner, attr) if isinstance(owner, type) else _member(owner, attr)
    is_function = isinstance(found, classmethod) or (callable(found) and not isinstance(found, type))
    if target.on in PULSES and isinstance(found, type):
        return _declare(found, Declaration(name, None, always, target.key, on=target.on))
    of_function = "during" if target.on == "write" else "predicate"
    kind = target.kind or (of_function if is_function else "attribute")
    if kind != "attribute" and found is UNSET:
        _member(owner, attr)

    if kind in ("attribute", "predicate"):
        if not isinstance(owner, type):
            raise TargetError("only functions, and the attributes of a class's objects, can be watched")
        if kind == "attribute" and is_function:
            raise TargetError('it is a method: set kind to "predicate", "during" or "pulse"')
        when = None if target.equals is None else partial(_is_among, target.equals)
        return _declare(owner, Declaration(name, attr, when, target.key, kind == "predicate", target.on))

    if not is_function:
        raise TargetError(f"kind {kind!r} needs a function or method")
    if kind == "during" and (target.key is not None or target.equals is not None):
        raise TargetError('key and equals on a method need kind = "predicate" or "pulse"')
    patches = Patches(owner)
    patches.set(attr, during(name)(found) if kind == "during" else _pulsing(found, name, target.key))
    return patches.undo


def _declare(cls: type, declaration: Declaration) -> Callable[[], None]:
    if declaration.on != "write":
        try:
            models.check(cls, declaration, None)
        except TypeError as error:
            raise TargetError(str(error)) from None
    session.declare(cls, [declaration])
    return partial(session.retract, cls, declaration)


def _member(owner: Any, name: str) -> Any:
    if (member := getattr(owner, name, UNSET)) is not UNSET:
        return member
    running = (frame.f_globals for frame, _ in walk_stack(None) if frame.f_code.co_name == "<module>")
    if isinstance(owner, ModuleType) and any(each is vars(owner) for each in running):
        raise TargetError(f"{name!r} is not defined yet; import ltlguard before that module, not from it")
    raise TargetError(f"{name!r} does not exist{_hint(name, dir(owner))}")


def _is_among(values: tuple[Scalar, ...], value: object) -> bool:
    return (value.value if isinstance(value, Enum) else value) in values


def _pulsing(function: Any, name: str, key: str | None) -> Any:
    """A stand-in for `function` that pulses each time it returns."""
    unkeyed = announce(name) if key is None else None
    if key is not None:
        parameter, *path = key.split(".")
        signature = inspect.signature(getattr(function, "__func__", function))
        if parameter not in signature.parameters:
            raise TargetError(f"it has no parameter {parameter!r}{_hint(parameter, signature.parameters)}")
        if name in state.names and state.declared is not None:
            state.declared(name, True)

    @contextmanager
    def scope(args: tuple[Any, ...], kwargs: dict[str, Any]) -> Iterator[None]:
        yield
        if unkeyed is not None:
            pulse(name)
            return
        try:
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            value = reduce(getattr, path, passive(bound.arguments[parameter]))
        except Exception as error:
            state.failed(name, "key", error)
        else:
            if value is not None:
                pulse(name, value)

    return surround(function, scope)
