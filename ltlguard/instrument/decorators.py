"""`@proposition` and `Proposition`. They only take note; patching waits until a name is monitored."""

from __future__ import annotations

import sys

from ltlguard.instrument import attachment
from ltlguard.instrument.arguments import PULSES, always, check_name, check_on, check_plain, check_reading
from ltlguard.instrument.declarations import Declaration
from ltlguard.instrument.journal import UNSET

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import FrameType
    from typing import Any, Generic, Literal, TypeVar, overload

    T = TypeVar("T")
    Method = TypeVar("Method", bound="Callable[[Any], object] | property")
    Key = str | Callable[[Any], object] | None

    class _Attribute(Generic[T]):
        """To a type checker, a `Proposition` is an attribute of its default's type."""

        def __get__(self, obj: object, owner: type | None = None) -> T: ...
        def __set__(self, obj: object, value: T) -> None: ...

else:  # Importing `typing` would cost more than all of this package.
    T = object
    globals()["overload"] = lambda function: function

    class _Attribute:
        __slots__ = ()

        def __class_getitem__(cls, item):
            return cls


_METHODS = "__ltlguard_methods__"


@overload
def proposition(name: Method, /) -> Method: ...
@overload
def proposition(
    name: str | None = None,
    predicate: Callable[[Any], object] | None = None,
    *,
    attr: str | None = None,
    when: Callable[[Any], object] | None = None,
    key: Key = None,
    on: Literal["write", "commit", "insert", "delete"] = "write",
) -> Callable[[T], T]: ...
def proposition(
    name: Any = None,
    predicate: Callable[[Any], object] | None = None,
    *,
    attr: str | None = None,
    when: Callable[[Any], object] | None = None,
    key: Key = None,
    on: str = "write",
) -> Any:
    """Declare a proposition on a class, or make a method or property one.

    On a class it is the truth of the attribute `attr` (by default `name`), of `when(attribute)`, or of
    `predicate(obj)`. With `key`, an attribute name or a function of the object, there is one per entity.

    On a Django or SQLAlchemy model, `on="commit"` follows the committed row in place of the object.
    `on="insert"` and `on="delete"` pulse when such a row commits, and need no attribute.
    """
    check_on(on)
    check_reading(attr, when if predicate is None else predicate, key)
    if predicate is not None and (attr is not None or when is not None):
        raise TypeError("give either a predicate of the object, or attr= and when=, not both")
    bare = callable(name) or hasattr(name, "__get__")
    if not bare and name is not None:
        check_name(name, "proposition")

    def decorate(target: Any, depth: int = 1) -> Any:
        if not isinstance(target, type):
            if predicate is not None or attr is not None or when is not None:
                raise TypeError("a method is its own predicate: give only a name and a key")
            _declare_method(sys._getframe(depth).f_locals, target, None if bare else name, key, on)
        elif bare or name is None:
            raise TypeError('on a class, proposition needs a name, as in @proposition("arrived")')
        elif predicate is not None or (on in PULSES and attr is None and when is None):
            _declare(target, [Declaration(name, None, predicate or always, key, on=on)], sys._getframe(depth))
        else:
            _declare(target, [Declaration(name, attr or name, when, key, on=on)], sys._getframe(depth))
        return target

    return decorate(name, 2) if bare else decorate


def _declare(cls: type, new: list[Declaration], frame: FrameType) -> None:
    for each in new:
        if each.on != "write":
            from ltlguard.instrument.commits import models

            models.check(cls, each, frame)
    attachment.declare(cls, new)


class _Methods(list[Declaration]):
    """Waits in a class body to learn the class, then removes itself. The methods stay as they are."""

    def __set_name__(self, owner: type, name: str) -> None:
        type.__delattr__(owner, name)
        frame = sys._getframe(1)
        while frame.f_back and frame.f_code.co_name == "__new__":  # A metaclass.
            frame = frame.f_back
        _declare(owner, self, frame)


def _declare_method(namespace: dict[str, Any], method: Any, name: str | None, key: Key, on: str) -> None:
    function = method.fget if isinstance(method, property) else method
    if isinstance(function, classmethod | staticmethod) or not callable(function):
        raise TypeError(f"proposition decorates a class, method or property, not a {type(method).__name__}")
    attr = getattr(function, "__name__", "")
    if "__qualname__" not in namespace or not attr.isidentifier():
        raise TypeError("proposition decorates a method defined in a class body; elsewhere use record()")
    check_plain(function)
    name = name or attr
    if attr.startswith("__") and not attr.endswith("__"):
        attr = "_" + namespace["__qualname__"].rpartition(".")[2].lstrip("_") + attr
    if _METHODS not in namespace:
        namespace[_METHODS] = _Methods()
    namespace[_METHODS].append(Declaration(name, attr, None, key, is_method=True, on=on))


class Proposition(_Attribute[T]):
    """An attribute whose truth is a proposition, declared in the class body with its default.

    Once the class exists, the plain default stands in its place.
    """

    __slots__ = ("_default", "_key", "_name", "_when")

    def __init__(
        self,
        default: T = UNSET,  # type: ignore[assignment]
        *,
        name: str | None = None,
        when: Callable[[T], object] | None = None,
        key: Key = None,
    ) -> None:
        check_reading(None, when, key)
        self._default = default
        self._name = name if name is None else check_name(name, "Proposition")
        self._when = when
        self._key = key

    def __set_name__(self, owner: type, name: str) -> None:
        # The first one acts for all, so that the defaults of a class are one change.
        found = {attr: each for attr, each in vars(owner).items() if isinstance(each, Proposition)}
        for attr, each in found.items():
            if each._default is UNSET:
                type.__delattr__(owner, attr)
            else:
                type.__setattr__(owner, attr, each._default)
        attachment.declare(
            owner,
            [Declaration(each._name or attr, attr, each._when, each._key) for attr, each in found.items()],
        )
