"""One class and one function of each kind. Every class is built from a key, and has `id` and `ready`."""

import abc
import collections
import contextlib
import dataclasses
import enum
import functools
import logging
import math
import types
import typing
import warnings

import attrs
import msgspec
import pydantic

T = typing.TypeVar("T")


def complain():
    """Blames the caller of the function that calls this one."""
    warnings.warn("old", DeprecationWarning, stacklevel=3)
    logging.getLogger("subjects").warning("old", stacklevel=3)


class Plain:
    """Its documentation."""

    def __init__(self, id: int, /, ready: bool = False, *rest, note="", **more) -> None:
        """That of its `__init__`."""
        complain()
        self.id, self.ready = id, ready


class Unset:
    def __init__(self, id):
        self.id = id


class Defaulted:
    id, ready = 0, False


class Inheriting(Unset):
    ready = False


class SelfInspecting:
    def __init__(self, id):
        self.methods = [name for name in dir(self) if callable(getattr(self, name)) and name[0] != "_"]
        self.id, self.ready = id, False


class Slotted:
    __slots__ = ("id", "other", "ready")

    def __init__(self, id):
        self.id = id


class WithProperty(Unset):
    _ready = False

    @property
    def ready(self):
        return self._ready

    @ready.setter
    def ready(self, value):
        complain()
        self._ready = value


class WithHooks(Unset):
    def __setattr__(self, name, value):
        complain()
        if value is None:
            raise Declined(1)
        super().__setattr__(name, value)

    def __delattr__(self, name):
        complain()
        super().__delattr__(name)

    def __getattr__(self, name):
        if name == "ready":
            return "by default"
        raise AttributeError(name)

    def __dir__(self):
        return ["id", "ready", "made_up"]


class WithState(Unset):
    ready = False

    def __getstate__(self):
        return [self.id, self.ready]

    def __setstate__(self, state):
        self.id, self.ready = state


class WithNew:
    def __new__(cls, id=0):
        self = super().__new__(cls)
        self.id, self.ready = id, False
        return self


class Registering(Unset):
    children: typing.ClassVar = []

    def __init_subclass__(cls, flavour="none", **options):
        super().__init_subclass__(**options)
        complain()
        cls.children.append((cls.__name__, flavour))


class Abstract(Unset, abc.ABC):
    @abc.abstractmethod
    def run(self): ...


class Generic(Unset, typing.Generic[T]):
    ready = False


class Error(Exception):
    def __init__(self, id):
        super().__init__(id)
        self.id, self.ready = id, False


class Mapping(collections.OrderedDict):
    def __init__(self, id=0):
        self.id, self.ready = id, False


class Number(int):
    id, ready = 0, False


class Colour(enum.Enum):
    RED = 7
    id = property(lambda self: self._value_)


@dataclasses.dataclass(order=True)
class Data:
    id: int
    ready: bool = False
    tags: list = dataclasses.field(default_factory=list)


@dataclasses.dataclass(frozen=True)
class Frozen:
    id: int
    ready: bool = False


@dataclasses.dataclass(slots=True)
class SlottedData:
    id: int
    ready: bool = False


@attrs.define
class Attrs:
    id: int
    ready: bool = attrs.field(default=False, converter=bool)


class Tuple(typing.NamedTuple):
    id: int
    ready: bool = False


class Model(pydantic.BaseModel, validate_assignment=True):
    id: int
    ready: bool = False

    def __init__(self, id, **rest):
        super().__init__(id=id, **rest)


@pydantic.dataclasses.dataclass
class PydanticData:
    id: int
    ready: bool = False


class Struct(msgspec.Struct):
    id: int
    ready: bool = False


CLASSES = [name for name, each in list(globals().items()) if isinstance(each, type)]


@dataclasses.dataclass(frozen=True)
class Declined(Exception):
    code: int


def outcome(number):
    if number == 0:
        raise Declined(402)
    if number == 1:
        raise StopIteration
    return number


def function(number: "int", /, scale: float = 1.0, *rest, unit="m", **more) -> "list":
    """Its documentation."""
    complain()
    return [outcome(number), scale, rest, unit, more]


function.mark = "an attribute"
anonymous = lambda number: outcome(number)  # noqa: E731
partial = functools.partial(function, unit="km")
# A class gets this table when anybody first asks for it, and its objects answer otherwise from then on.
getattr(functools.partial, "__annotations__", None)
built_in = math.isqrt


@functools.lru_cache
def cached(number: int):
    return outcome(number)


async def coroutine(number):
    complain()
    return outcome(number)


@types.coroutine
def old_coroutine(number):
    yield
    return outcome(number)


def generator(number):
    complain()
    try:
        return (yield outcome(number))
    except KeyError:
        yield "caught"


async def async_generator(number):
    try:
        yield (yield outcome(number))
    except KeyError:
        yield "caught"


@contextlib.contextmanager
def context(number):
    yield outcome(number)


@functools.singledispatch
def dispatched(number):
    return outcome(number)


class Owner:
    def method(self, number):
        complain()
        return outcome(number)

    @classmethod
    def class_method(cls, number):
        return cls.__name__, outcome(number)

    @staticmethod
    def static_method(number):
        return outcome(number)

    @functools.lru_cache  # noqa: B019
    def cached_method(self, number: int):
        return outcome(number)

    def __call__(self, number):
        return outcome(number)


callable_object = Owner()
bound_method = callable_object.method

FUNCTIONS = [
    *("function", "anonymous", "partial", "cached", "built_in", "coroutine", "old_coroutine", "generator"),
    *("async_generator", "context", "dispatched", "callable_object", "bound_method"),
    *("Owner.method", "Owner.class_method", "Owner.static_method", "Owner.cached_method"),
]
