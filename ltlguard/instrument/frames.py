"""Keep our wrappers out of the way of code that looks at its caller, or at a function's parameters."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import lru_cache, update_wrapper
from keyword import iskeyword
from types import CellType, CodeType, FunctionType
from typing import Any, TypeVar

from ltlguard.instrument.places import WRAPPER_FILE

F = TypeVar("F", bound=Callable[..., Any])

_SHELL = """
def outer(_ltlguard_inner):
    {prefix}def shell({parameters}):
        return ({verb}_ltlguard_inner({arguments}))
"""
_KINDS = inspect.CO_COROUTINE | inspect.CO_GENERATOR


def unblamed(function: F) -> F:
    """Mark a function that stands between the host's caller and callee, and the functions defined in it."""
    function.__code__ = _renamed(function.__code__)
    return function


def _renamed(code: CodeType) -> CodeType:
    constants = tuple(_renamed(each) if isinstance(each, CodeType) else each for each in code.co_consts)
    return code.replace(co_filename=WRAPPER_FILE, co_consts=constants)


def disguised(wrapper: F, model: Any) -> F:
    """`update_wrapper`. From Python 3.14 on, that drops annotations which were assigned, as those of attrs are."""
    update_wrapper(wrapper, model)
    if type(model) is FunctionType and getattr(model, "__annotate__", True) is None:
        wrapper.__annotations__ = model.__annotations__
    return wrapper


def mirror(model: FunctionType, inner: Callable[..., Any]) -> Callable[..., Any]:
    """A function that calls `inner`, with the kind, parameters, defaults and globals of `model`.

    `functools.wraps` alone convinces `inspect.signature`, but not `getfullargspec` or what reads `__code__`.
    """
    code = model.__code__
    count = code.co_argcount + code.co_kwonlyargcount
    count += bool(code.co_flags & inspect.CO_VARARGS) + bool(code.co_flags & inspect.CO_VARKEYWORDS)
    is_spelt = all(name.isidentifier() and not iskeyword(name) for name in code.co_varnames[:count])
    if not is_spelt or code.co_flags & inspect.CO_ASYNC_GENERATOR:  # It has no `yield from`.
        return disguised(inner, model)
    shell = _shell(_bare_signature(code), code.co_flags & _KINDS)
    shell = shell.replace(
        co_name=code.co_name,
        co_qualname=code.co_qualname,
        co_flags=shell.co_flags | code.co_flags & inspect.CO_ITERABLE_COROUTINE,
    )
    function = FunctionType(shell, model.__globals__, None, model.__defaults__, (CellType(inner),))
    function.__kwdefaults__ = model.__kwdefaults__
    return disguised(function, model)


@lru_cache(maxsize=256)
def _shell(signature: inspect.Signature, kind: int) -> CodeType:
    arguments = (
        f"{name}={name}" if each.kind is each.KEYWORD_ONLY else str(each)
        for name, each in signature.parameters.items()
    )
    source = _SHELL.format(
        prefix="async " if kind == inspect.CO_COROUTINE else "",
        verb={inspect.CO_COROUTINE: "await ", inspect.CO_GENERATOR: "yield from "}.get(kind, ""),
        parameters=str(signature)[1:-1],
        arguments=", ".join(arguments),
    )
    code = compile(source, WRAPPER_FILE, "exec", dont_inherit=True)
    for _ in ("outer", "shell"):
        code = next(each for each in code.co_consts if isinstance(each, CodeType))
    return code


def _bare_signature(code: CodeType, model: FunctionType | None = None) -> inspect.Signature:
    bare = FunctionType(code, {}, closure=tuple(CellType() for _ in code.co_freevars))
    if model is not None:
        bare.__defaults__, bare.__kwdefaults__ = model.__defaults__, model.__kwdefaults__
    return inspect.signature(bare)


def parameters(function: Any) -> inspect.Signature:
    """A function's signature, read without evaluating its annotations as Python 3.14 would."""
    function = inspect.unwrap(function, stop=lambda each: hasattr(each, "__signature__"))
    if type(function) is FunctionType and not hasattr(function, "__signature__"):
        return _bare_signature(function.__code__, function)
    if "annotation_format" not in (inspect.signature.__kwdefaults__ or ()):
        return inspect.signature(function)
    options: dict[str, Any] = {"annotation_format": __import__("annotationlib").Format.FORWARDREF}
    return inspect.signature(function, **options)
