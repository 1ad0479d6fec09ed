"""Propositions that a spec puts on code by name, applied when its module is imported."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from enum import Enum
from functools import partial, reduce
from importlib.util import find_spec
from traceback import walk_stack
from types import ModuleType
from typing import Any

from ltlguard.instrument import attachment, standing, state
from ltlguard.instrument.arguments import PULSES, always
from ltlguard.instrument.commits import models
from ltlguard.instrument.declarations import Declaration
from ltlguard.instrument.entries import Scalar, Target, TargetError, hint
from ltlguard.instrument.frames import parameters
from ltlguard.instrument.imports import when_imported
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.patches import Patches, lookup
from ltlguard.instrument.pulses import pulsing, pulsing_by_key
from ltlguard.instrument.running import during
from ltlguard.log import log

__all__ = ["Target", "watch"]

MAX_WRAPPERS = 100
Undo = Callable[[], None]


def watch(targets: Iterable[Target]) -> Undo:
    """Apply each target now, and whenever its module is imported or reloaded. Returns the undo."""
    undos: list[Undo] = []

    def imported(target: Target, child: str | None, applied: list[object], module: ModuleType) -> None:
        try:
            if child is None:
                _apply(target, module, applied, undos)
            elif child not in sys.modules and not (hasattr(module, "__path__") and find_spec(child)):
                raise TargetError(f"there is no module {child}")
        except Exception as error:  # This runs inside the host's import statement.
            reason = error if isinstance(error, ValueError) else state.describe(error)
            log.error("proposition %r cannot watch %s: %s", target.name, target.target, reason)

    def undo() -> None:
        while undos:
            undos.pop()()

    try:
        for target in targets:
            if target.target is None:
                keyed = target.key is not None
                starts_false = target.kind == "pulse" and not keyed
                undos.append(standing.declare(target.local_name, keyed=keyed, starts_false=starts_false))
                continue
            parts = target.target.partition(":")[0].split(".")
            modules = [".".join(parts[: count + 1]) for count in range(len(parts))]
            for module, child in zip(modules, [*modules[1:], None], strict=True):
                undos.append(when_imported(module, partial(imported, target, child, [])))
    except BaseException:
        undo()
        raise
    return undo


def _apply(target: Target, module: ModuleType, applied: list[object], undos: list[Undo]) -> None:
    """`applied` has the classes and functions that carry the target already: a reload may leave them in place."""
    name = target.local_name
    *path, attr = (target.target or "").partition(":")[2].split(".")
    owner: Any = reduce(_member, path, module)
    found = lookup(owner, attr) if isinstance(owner, type) else _member(owner, attr)
    carrier = owner if isinstance(owner, type) else found
    if any(each is done for each in _layers(carrier) for done in applied):
        return
    is_function = isinstance(found, classmethod) or (callable(found) and not isinstance(found, type))
    if target.on in PULSES and isinstance(found, type):
        undos.append(_declare(found, Declaration(name, None, always, target.key, on=target.on)))
        applied.append(carrier)
        return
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
        undos.append(
            _declare(owner, Declaration(name, attr, when, target.key, kind == "predicate", target.on))
        )
        applied.append(carrier)
        return

    if not is_function:
        raise TargetError(f"kind {kind!r} needs a function or method")
    if kind == "during" and (target.key is not None or target.equals is not None):
        raise TargetError('key and equals on a method need kind = "predicate" or "pulse"')
    wrapper = during(name)(found) if kind == "during" else _pulsing(found, name, target.key, undos)
    patches = Patches(owner)
    patches.set(attr, wrapper)
    undos.append(patches.undo)
    applied.append(owner if isinstance(owner, type) else wrapper)


def _pulsing(function: Any, name: str, key: str | None, undos: list[Undo]) -> Any:
    if key is None:
        wrapper = pulsing(function, name)
    else:
        signature = parameters(
            function.__func__ if isinstance(function, classmethod | staticmethod) else function
        )
        if (parameter := key.partition(".")[0]) not in signature.parameters:
            raise TargetError(f"it has no parameter {parameter!r}{hint(parameter, signature.parameters)}")
        wrapper = pulsing_by_key(function, name, signature, key)
    undos.append(standing.declare(name, keyed=key is not None, starts_false=key is None))
    return wrapper


def _layers(function: Any) -> list[object]:
    """A function, and those that it wraps."""
    layers = [function]
    while not isinstance(function, type) and hasattr(function, "__wrapped__") and len(layers) < MAX_WRAPPERS:
        layers.append(function := function.__wrapped__)
    return layers


def _declare(cls: type, declaration: Declaration) -> Undo:
    if declaration.on != "write":
        try:
            models.check(cls, declaration, None)
        except TypeError as error:
            raise TargetError(str(error)) from None
    attachment.declare(cls, [declaration])
    return partial(attachment.retract, cls, declaration)


def _member(owner: Any, name: str) -> Any:
    if (member := getattr(owner, name, UNSET)) is not UNSET:
        return member
    running = (frame.f_globals for frame, _ in walk_stack(None) if frame.f_code.co_name == "<module>")
    if isinstance(owner, ModuleType) and any(each is vars(owner) for each in running):
        raise TargetError(f"{name!r} is not defined yet; import ltlguard before that module, not from it")
    raise TargetError(f"{name!r} does not exist{hint(name, dir(owner))}")


def _is_among(values: tuple[Scalar, ...], value: object) -> bool:
    return (value.value if isinstance(value, Enum) else value) in values
