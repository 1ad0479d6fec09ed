"""Wrap a function of any kind so that each call runs inside a context manager."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from types import FunctionType
from typing import Any

from ltlguard.instrument.frames import mirror, unblamed

Scope = Callable[[tuple[Any, ...], dict[str, Any]], AbstractContextManager[object]]


@unblamed
def surround(function: Any, scope: Scope) -> Any:
    """A stand-in for `function` that runs it within `scope(args, kwargs)`, to the end of its body."""
    if isinstance(function, classmethod | staticmethod):
        return type(function)(surround(function.__func__, scope))
    if isinstance(function, type) or not callable(function):
        raise TypeError(f"expected a function or method to decorate, not a {type(function).__name__}")
    if type(function) is FunctionType:
        # A real function can be pickled and copied, also as a bound method. wrapt's proxy cannot.
        return mirror(function, _wrapper(function, scope))
    from ltlguard.instrument.proxies import Proxy

    binds = hasattr(type(function), "__get__") and not inspect.ismethod(function)

    def call(wrapped: Any, instance: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        first = (instance,) if binds and instance is not None else ()  # wrapt keeps `self` apart.
        return _wrapper(wrapped, lambda args, kwargs: scope((*first, *args), kwargs))(*args, **kwargs)

    return Proxy(function, call)


@unblamed
def _wrapper(function: Any, scope: Scope) -> Callable[..., Any]:
    def call(*args: Any, **kwargs: Any) -> Any:
        with scope(args, kwargs):
            return function(*args, **kwargs)

    async def coroutine(*args: Any, **kwargs: Any) -> Any:
        with scope(args, kwargs):
            return await function(*args, **kwargs)

    def generator(*args: Any, **kwargs: Any) -> Any:
        with scope(args, kwargs):
            return (yield from function(*args, **kwargs))

    async def async_generator(*args: Any, **kwargs: Any) -> Any:
        with scope(args, kwargs):
            inner = function(*args, **kwargs)
            step = inner.asend(None)
            while True:
                try:
                    item = await step
                except StopAsyncIteration:
                    return
                try:
                    step = inner.asend((yield item))
                except GeneratorExit:
                    await inner.aclose()
                    raise
                except BaseException as error:
                    step = inner.athrow(error)

    if inspect.iscoroutinefunction(function):
        return coroutine
    if inspect.isasyncgenfunction(function):
        return async_generator
    return generator if inspect.isgeneratorfunction(function) else call
