"""Wrap a callable that is no plain function, such as an `lru_cache`. Only a proxy keeps its attributes."""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable
from functools import reduce
from operator import getitem
from typing import Any

import wrapt

_Function: Any = wrapt.FunctionWrapper
_Bound: Any = wrapt.BoundFunctionWrapper
# Whoever asks a subclass for its annotations would put an empty table in the way of the function's.
_ANNOTATIONS: Any = property(lambda proxy: proxy.__wrapped__.__annotations__)


class _BoundProxy(_Bound):  # type: ignore[misc]
    __annotations__ = _ANNOTATIONS

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.__wrapped__.__reduce_ex__(protocol)

    def __copy__(self) -> Any:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        owner = self._self_instance
        return self if owner is None else self._self_parent.__get__(copy.deepcopy(owner, memo), type(owner))


class Proxy(_Function):  # type: ignore[misc]
    """wrapt's own proxies can be neither copied nor pickled."""

    __annotations__ = _ANNOTATIONS
    __bound_function_wrapper__ = _BoundProxy

    def __repr__(self) -> str:
        return repr(self.__wrapped__)

    def __reduce_ex__(self, protocol: Any) -> Any:
        name = self.__wrapped__.__reduce_ex__(protocol)
        if isinstance(name, str):
            module: Any = sys.modules.get(self.__wrapped__.__module__)
            if reduce(lambda owner, part: getattr(owner, part, None), name.split("."), module) is self:
                return name
        return getitem, ((self.__wrapped__,), 0)

    def __copy__(self) -> Any:
        return self._self_around(copy.copy(self.__wrapped__))

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self._self_around(copy.deepcopy(self.__wrapped__, memo))

    def _self_around(self, function: Callable[..., Any]) -> Any:
        return self if function is self.__wrapped__ else Proxy(function, self._self_wrapper)
