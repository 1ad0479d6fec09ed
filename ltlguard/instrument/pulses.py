"""A function that a spec makes a pulse: each call that returns is one event."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from inspect import Signature
from typing import Any

from ltlguard.instrument import state
from ltlguard.instrument.functions import surround
from ltlguard.instrument.libraries.orm import passive
from ltlguard.instrument.manual import pulse


class _OnReturn:
    """Not a `contextmanager`: that assigns to the exception which passes through, and a frozen one refuses."""

    __slots__ = ("_args", "_kwargs", "_returned")

    def __init__(self, returned: Callable[..., None], args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self._returned = returned
        self._args = args
        self._kwargs = kwargs

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, *rest: object) -> None:
        if kind is None:
            self._returned(self._args, self._kwargs)


def pulsing(function: Any, name: str) -> Any:
    """A stand-in for `function` that pulses each time it returns."""
    return surround(function, partial(_OnReturn, lambda args, kwargs: pulse(name)))


def pulsing_by_key(function: Any, name: str, signature: Signature, key: str) -> Any:
    """The same for one entity. `key` is a parameter, or a dotted path from one."""
    parameter, *path = key.split(".")

    def returned(args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        if not state.pulsed(name):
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

    return surround(function, partial(_OnReturn, returned))
