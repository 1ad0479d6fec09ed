"""What Python can ask of a class, its objects, or a function. Each question is source text.

For a class, `C` is the class and `o` a new object. For a function, `f` is it, and `raw` is what its owner holds.
"""

import asyncio
import copy
import dataclasses
import gc
import inspect
import pickle
import types
import typing
import weakref
from unittest import mock

import jsonpickle
import yaml

OF_A_CLASS = """
C.__name__, C.__qualname__, C.__module__, C.__doc__, C.__mro__, type(C), C.__subclasses__()
C.__dictoffset__, C.__weakrefoffset__, C.__basicsize__, inspect.isabstract(C)
C.ready
C.id
inspect.signature(C)
inspect.signature(type("Child", (C,), {}))
inspect.signature(C.__init__) if C.__init__ is not object.__init__ and "Init" in own else None
(inspect.getfullargspec(C.__init__), C.__init__.__defaults__, C.__init__.__doc__) if "Init" in own else None
typing.get_type_hints(C), "Init" in own and typing.get_type_hints(C.__init__)
inspect.getsourcefile(C), "Init" in own and inspect.unwrap(C.__init__).__code__.co_firstlineno
[name for name, _ in inspect.getmembers(C) if name[0] != "_" and hasattr(C, name)]
dataclasses.fields(C)
pickle.loads(pickle.dumps(C)) is C
C()
C(1, 2, 3, 4, 5)
C(7, nonsense=1)
C[int](7).__orig_class__
types.new_class("Child", (C,))(7).id
types.new_class("Child", (C,), {"flavour": "mint"}).children
dataclasses.make_dataclass("Child", [("more", int, 0)], bases=(C,), frozen=C.__name__ == "Frozen")(7)
inspect.signature(dataclasses.make_dataclass("Child", [("ready", bool)], bases=(C,)))
type("Both", (C, type("Later", (), {"ready": "later"})), {})(7).ready
mock.create_autospec(C)(*arguments).id if hasattr(C, "id") else None
"ready" in dir(C)
hasattr(C, "ready") and patched(C, "ready", "mocked", lambda: (C.ready, make().ready))
o, str(o), bool(o), type(o), isinstance(o, C)
o == make(), o != make(), o is make()
o < make()
isinstance(hash(o), int)
vars(o)
dir(o)
[name for name, _ in inspect.getmembers(o) if not name.startswith(("model_", "_"))]
o.ready
o.missing
hasattr(o, "ready")
isinstance(o, HasReady)
setattr(o, "ready", True), o.ready, dir(o)
setattr(o, "ready", None), o.ready
setattr(o, "ready", [1]), vars(o)
setattr(o, "other", 1), o.other
setattr(o, 3, 1)
object.__setattr__(o, "ready", True), o.ready
vars(o).update(ready="direct"), o.ready
setattr(o, "__dict__", {"id": 1, "ready": "replaced"}), o.ready
setattr(o, "__class__", type("Other", (C,), {"__slots__": ()})), setattr(o, "ready", 1), o.ready
delattr(o, "ready"), hasattr(o, "ready")
setattr(o, "ready", True), delattr(o, "ready"), delattr(o, "ready")
patched(o, "ready", "mocked", lambda: o.ready)
o.__init__(*arguments), o.id
o.__reduce_ex__(2)[1:3]
[state(pickle.loads(pickle.dumps(o, protocol))) for protocol in range(2, 6)]
[state(pickle.loads(pickle.dumps(o, protocol))) for protocol in range(2)]
state(copy.copy(o)), state(copy.deepcopy(o))
(text := yaml.dump(o)), state(yaml.unsafe_load(text))
(text := jsonpickle.encode(o)), state(jsonpickle.decode(text))
dataclasses.asdict(o), dataclasses.replace(o, id=8)
o._replace(ready=True), C._make([1, 2]), o._asdict()
o.model_dump(), o.model_copy(update={"id": 8}), C.model_validate({"id": "x"})
matched(o, C)
weakref.ref(o)() is o
is_freed_at_once(make)
"""

OF_A_FUNCTION = """
f.__name__, f.__qualname__
f.__module__, f.__doc__
f.mark
inspect.signature(f)
inspect.getfullargspec(f)
f.__defaults__, f.__kwdefaults__, f.__globals__["__name__"]
typing.get_type_hints(f)
inspect.getsource(f)
inspect.isfunction(f), inspect.ismethod(f), inspect.isbuiltin(f), raw.__class__
inspect.iscoroutinefunction(f), inspect.isgeneratorfunction(f), inspect.isasyncgenfunction(f)
finish(f(4))
finish(f(0))
finish(f(1))
finish(f(4, 2, 3, unit="s", scale2=1))
finish(f(number=4))
type(f())
type(made := f(4)), getattr(made, "__qualname__", ""), finish(made)
next(g := f(4)), g.throw(KeyError()), g.close()
next(g := f(4)), g.send(5)
asyncio.run(interrupted(f(4)))
finish(type("Holder", (), {"f": f})().f(4))
finish(pickle.loads(pickle.dumps(f))(4))
finish(copy.copy(f)(4)), finish(copy.deepcopy(f)(4))
f(4), f.cache_info(), f.cache_clear()
f.register(str, len)("abc"), f("abc")
f.func, f.keywords
f == f, isinstance(hash(f), int)
mock.create_autospec(f)(1, 2, 3, number=4)
"""


@typing.runtime_checkable
class HasReady(typing.Protocol):
    ready: bool


def state(obj):
    return type(obj), getattr(obj, "id", None), getattr(obj, "ready", None), getattr(obj, "__dict__", None)


def patched(target, name, value, look):
    with mock.patch.object(target, name, value):
        during = look()
    return during, look()


def matched(obj, cls):
    match obj:
        case cls(ready=False):
            return "not ready"
        case cls():
            return "another"


def is_freed_at_once(make):
    gc.disable()
    try:
        return weakref.ref(make())() is None
    finally:
        gc.enable()


def finish(result):
    """Run whatever a call returned to its end."""

    async def awaited():
        return [item async for item in result] if inspect.isasyncgen(result) else await result

    if inspect.isawaitable(result) or inspect.isasyncgen(result):
        return asyncio.run(awaited())
    if hasattr(result, "__enter__"):
        with result as value:
            return value
    return list(result) if inspect.isgenerator(result) else result


async def interrupted(generator):
    if not inspect.isasyncgen(generator):
        return getattr(generator, "close", lambda: None)()
    items = await anext(generator), await generator.asend(5), await generator.athrow(KeyError())
    return items, await generator.aclose()


TOOLS = (copy, dataclasses, jsonpickle, pickle, types, yaml)
"""Used by the questions alone."""
