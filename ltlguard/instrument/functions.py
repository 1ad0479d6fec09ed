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
    import wrapt

    # Other callables, such as an `lru_cache`, have attributes and ways of binding that only a proxy keeps.
    return wrapt.FunctionWrapper(
        function, lambda wrapped, instance, args, kwargs: _wrapper(wrapped, scope)(*args, **kwargs)
    )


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

    # A plain function that is only marked as a coroutine function returns something to await, as ours does.
    if inspect.iscoroutinefunction(function):
        return coroutine
    if inspect.isasyncgenfunction(function):
        return async_generator
    return generator if inspect.isgeneratorfunction(function) else call
