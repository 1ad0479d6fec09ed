"""Objects that come to be without their `__init__`."""

import asyncio
import copy
import dataclasses
import functools
import gc
import json
import pickle
import sys
import types
import typing
import weakref

import attrs
import cattrs
import dacite
import fastapi
import httpx
import jsonpickle
import marshmallow
import msgspec
import pydantic
import pydantic_core
import pytest
import yaml

from ltlguard.instrument import atomic, attachment, census, proposition, refresh

# `shipped` comes first, so that reading an object field by field would show it shipped and unpaid.
DATA = {"id": 7, "shipped": True, "paid": True}
WHOLE = {"paid:7": True, "shipped:7": True}
KINDS = {
    "dataclass": dataclasses.dataclass,
    "slots": dataclasses.dataclass(slots=True),
    "frozen": dataclasses.dataclass(frozen=True),
    "frozen slots": dataclasses.dataclass(frozen=True, slots=True),
    "pydantic dataclass": pydantic.dataclasses.dataclass,
    "attrs": attrs.define,
    "attrs dict": attrs.define(slots=False),
    "model": pydantic.BaseModel,
    "named tuple": typing.NamedTuple,
    "struct": msgspec.Struct,
}
DATACLASSES = ["dataclass", "slots", "frozen", "frozen slots"]
ATTRS = ["attrs", "attrs dict"]
BY_PYDANTIC = [*DATACLASSES, "pydantic dataclass", "model", "named tuple"]
BY_MSGSPEC = [*DATACLASSES, *ATTRS, "struct"]
BY_PICKLE = [kind for kind in KINDS if kind != "struct"]


@pytest.fixture
def define(monkeypatch):
    module = types.ModuleType("loaded_shop")
    monkeypatch.setitem(sys.modules, module.__name__, module)

    def define(kind, predicate=False):
        make = KINDS[kind]
        is_base = kind in ("model", "named tuple", "struct")
        body = {
            "__annotations__": {"id": int, "shipped": bool, "paid": bool},
            "shipped": False,
            "paid": False,
        }
        body["__module__"] = module.__name__
        cls = types.new_class("Order", (make,) if is_base else (), exec_body=lambda ns: ns.update(body))
        module.Order = cls = cls if is_base else make(cls)
        for name in ("paid", "shipped"):
            proposition(
                name, (lambda order, name=name: getattr(order, name)) if predicate else None, key="id"
            )(cls)
        return cls

    return define


def posted(cls):
    app = fastapi.FastAPI()

    async def receive(order): ...

    receive.__annotations__ = {"order": typing.Annotated[cls, fastapi.Body()]}
    app.post("/")(receive)

    async def post():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://shop") as client:
            (await client.post("/", json=DATA)).raise_for_status()

    return lambda: asyncio.run(post())


def through_marshmallow(cls):
    class Schema(marshmallow.Schema):
        id, shipped, paid = marshmallow.fields.Int(), marshmallow.fields.Bool(), marshmallow.fields.Bool()
        build = marshmallow.post_load(lambda self, data, **_: cls(**data))

    return lambda: Schema().load(DATA)


def calling(prepare, call):
    """`prepare(cls)` runs before monitoring begins, and `call(prepared)` after."""
    return lambda cls: functools.partial(call, prepare(cls))


def nested(cls):
    return pydantic.create_model("Cart", lines=(dict[str, list[cls | None]], ...))


WAYS = {
    "TypeAdapter": (BY_PYDANTIC, calling(pydantic.TypeAdapter, lambda each: each.validate_python(DATA))),
    "JSON": (BY_PYDANTIC, calling(pydantic.TypeAdapter, lambda each: each.validate_json(json.dumps(DATA)))),
    "nested field": (BY_PYDANTIC, calling(nested, lambda cart: cart(lines={"a": [None, DATA]}))),
    "FastAPI body": (BY_PYDANTIC, posted),
    "msgspec": (BY_MSGSPEC, lambda cls: lambda: msgspec.json.decode(json.dumps([DATA]), type=list[cls])),
    "msgpack": (
        BY_MSGSPEC,
        lambda cls: lambda: msgspec.msgpack.decode(msgspec.msgpack.encode(DATA), type=cls),
    ),
    "convert": (BY_MSGSPEC, lambda cls: lambda: msgspec.convert(DATA, cls)),
    "cattrs": (DATACLASSES + ATTRS, lambda cls: lambda: cattrs.structure(DATA, cls)),
    "dacite": (DATACLASSES, lambda cls: lambda: dacite.from_dict(cls, DATA)),
    "marshmallow": (["dataclass"], through_marshmallow),
    "pickle": (BY_PICKLE, calling(lambda cls: pickle.dumps(cls(**DATA)), pickle.loads)),
    "copy": (BY_PICKLE, calling(lambda cls: cls(**DATA), copy.copy)),
    "deepcopy": (BY_PICKLE, calling(lambda cls: cls(**DATA), copy.deepcopy)),
    "YAML": (BY_PICKLE, calling(lambda cls: yaml.dump(cls(**DATA)), yaml.unsafe_load)),
    "jsonpickle": (BY_PICKLE, calling(lambda cls: jsonpickle.encode(cls(**DATA)), jsonpickle.decode)),
    "replace": (DATACLASSES, calling(lambda cls: cls(7, True), lambda o: dataclasses.replace(o, paid=True))),
    "evolve": (ATTRS, calling(lambda cls: cls(7, True), lambda order: attrs.evolve(order, paid=True))),
    "_replace": (["named tuple"], calling(lambda cls: cls(7, True), lambda order: order._replace(paid=True))),
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("predicate", [False, True], ids=["attribute", "predicate"])
@pytest.mark.parametrize(("way", "kind"), [(way, kind) for way in WAYS for kind in WAYS[way][0]])
def test_a_library_builds_an_object_in_one_change(tap, define, caplog, way, kind, predicate):
    build = WAYS[way][1](define(kind, predicate))
    tap.attach("paid", "shipped")
    for _ in range(3):  # Later objects take the address of the first.
        build()
        assert tap.letters() == [WHOLE]
    assert len(caplog.messages) == (kind == "struct")


@pytest.mark.parametrize("kind", ["dataclass", "slots", "model"])
def test_a_failed_validation_and_an_object_passed_through_say_nothing(tap, define, kind):
    Order = define(kind)
    adapter = pydantic.TypeAdapter(list[Order])
    tap.attach("paid", "shipped")
    old = Order(id=1)
    tap.drain()
    with pytest.raises(pydantic.ValidationError):
        adapter.validate_python([DATA, {}])
    assert tap.letters() == []
    adapter.validate_python([old, DATA])
    assert tap.letters() == [WHOLE]


def test_a_validated_call_is_not_held_back(tap, define):
    Order = define("model")

    @pydantic.validate_call
    def serve(order: Order):
        order.paid = False
        return tap.letters()

    tap.attach("paid", "shipped")
    assert serve(DATA) == [WHOLE, {"paid:7": False}]


def test_the_libraries_are_left_as_they_were(tap, define):
    def methods():
        return (
            msgspec.json.decode,
            vars(pydantic_core.SchemaValidator)["validate_json"],
            jsonpickle.Unpickler.restore,
        )

    before = methods()
    define("dataclass")
    tap.attach("paid")
    holder = type("Holder", (), {"loads": msgspec.json.decode})()
    assert holder.loads("1") == pickle.loads(pickle.dumps(msgspec.json.decode))("1") == 1
    assert not set(methods()) & set(before)
    attachment.detach()
    assert methods() == before


def test_yaml_still_loads_a_cycle_beneath_a_watched_object(tap, define):
    Order = define("dataclass")
    top, child = Order(**DATA), Order(8)
    top.child, child.child = child, Order(9)
    child.child.parent = child
    text = yaml.dump(top)
    tap.attach("paid")
    loaded = yaml.unsafe_load(text)
    assert loaded.child.child.parent is loaded.child
    assert tap.letters() == [{"paid:7": True}, {"paid:8": False}, {"paid:9": False}]


def test_a_library_without_the_expected_interface_is_left_alone(tap, define, monkeypatch, caplog):
    Order = define("dataclass")
    monkeypatch.delattr(pydantic_core, "SchemaValidator")
    monkeypatch.delattr(dataclasses, "_process_class")
    tap.attach("paid", "shipped")
    Order(**DATA)
    assert tap.letters() == [WHOLE]
    assert [line.split(" (")[0] for line in caplog.messages] == [
        "cannot watch this version of dataclasses",
        "cannot watch this version of pydantic_core",
    ]


def by_hand(cls, **values):
    obj = cls.__new__(cls)
    obj.__dict__.update(values)
    return obj


@pytest.mark.parametrize("predicate", [False, True], ids=["attribute", "predicate"])
def test_a_stranger_is_read_once_before_its_first_write(tap, define, caplog, predicate):
    Order = define("dataclass", predicate)
    tap.attach("paid", "shipped")
    for _ in range(3):
        order = by_hand(Order, id=7, paid=True)
        order.shipped = True
        assert [letter["shipped:7"] for letter in tap.letters()] == [False, True]
        order.paid = False
        assert [letter["paid:7"] for letter in tap.letters()] == [False]
        assert vars(order) == {"id": 7, "paid": False, "shipped": True}
        del order
    assert ["cannot watch 'Order' in full" in line for line in caplog.messages] == [True] * (not predicate)


@pytest.mark.parametrize("kind", ["dataclass", "slots", "attrs", "model", "struct"])
def test_an_object_from_before_monitoring_is_a_stranger(tap, define, kind):
    order = define(kind)(id=7, paid=True)
    tap.attach("paid", "shipped")
    order.shipped = True
    order.shipped = False
    assert tap.letters() == [{"paid:7": True, "shipped:7": False}, {"shipped:7": True}, {"shipped:7": False}]


def test_a_struct_at_the_address_of_another_is_read(tap, define, caplog):
    Order = define("struct")
    tap.attach("paid", "shipped")
    for paid in (False, True, False):
        Order(7, paid=paid).shipped = True
        assert tap.letters() == [{"paid:7": paid, "shipped:7": False}, {"shipped:7": True}]
    [line] = caplog.messages
    assert "cannot watch 'Order' in full: msgspec" in line


def test_filling_an_object_by_hand_is_warned_of(tap, define, caplog):
    decoder = msgspec.json.Decoder(define("dataclass"))
    tap.attach("paid", "shipped")
    decoder.decode(json.dumps(DATA))
    assert tap.letters()[-1] == {"paid:7": True}
    assert "each attribute counts as a write" in caplog.text


def test_refresh_introduces_a_stranger(tap, define, caplog):
    Order = define("dataclass")
    tap.attach("paid", "shipped")
    refresh(order := by_hand(Order, **DATA))
    order.paid = False
    assert (tap.letters(), caplog.messages) == ([WHOLE, {"paid:7": False}], [])


def test_objects_are_not_kept_alive_nor_read_again_as_they_die(tap):
    @proposition("open", key="id")
    @proposition("busy", key="id")
    class File:
        def __init__(self):
            self.id, self.open, self.busy, self.cycle = 1, True, True, self

        def __del__(self):
            self.open = False

    tap.attach("open", "busy")
    reference = weakref.ref(File())
    gc.collect()
    assert tap.letters() == [{"open:1": True, "busy:1": True}, {"open:1": False}]
    assert (reference(), File.__ltlguard__.census.known) == (None, {})


def test_past_the_limit_no_object_is_read_twice(tap, define, monkeypatch, caplog):
    monkeypatch.setattr(census, "MAX_OBJECTS", 2)
    Order = define("dataclass")
    tap.attach("paid", "shipped")
    orders = [Order(number) for number in range(3)]
    tap.drain()
    orders[2].paid = True
    assert tap.letters() == [{"paid:2": True}]
    assert "cannot watch 'Order' in full: it has more than 2 objects" in caplog.text


@pytest.mark.parametrize("kind", ["dataclass", "slots", "attrs"])
def test_a_decoder_inside_a_block_makes_one_change(tap, define, kind):
    decoder = msgspec.json.Decoder(define(kind))
    tap.attach("paid", "shipped")
    for _ in range(3):
        with atomic():
            decoder.decode(json.dumps(DATA))
        assert tap.letters() == [WHOLE]
