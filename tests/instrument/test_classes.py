"""Each form of declaration, on each kind of class."""

import copy
import dataclasses
import enum
import functools
import gc
import inspect
import pickle
import typing
import weakref

import attr
import attrs
import pydantic.dataclasses
import pytest

from ltlguard.instrument import Proposition, attachment, proposition, record


def importable(cls, monkeypatch):
    cls.__module__, cls.__qualname__ = "pickle", "Tested"
    monkeypatch.setattr(pickle, "Tested", cls, raising=False)


def test_every_form_on_one_class(tap, monitored):
    @monitored("arrived", "low", "charging", "healthy", "flying")
    def Drone():
        @proposition("arrived")
        @proposition("low", lambda self: self.battery < 20)
        class Drone:
            charging = Proposition(False)

            def __init__(self):
                self.arrived = False
                self.battery = 100
                self.height = 0

            @proposition
            def healthy(self):
                return self.battery > 5

            @proposition("flying")
            @property
            def airborne(self):
                return self.height > 0

        return Drone

    assert tap.letters() == [{"charging": False}]
    drone = Drone()
    assert tap.letters() == [{"arrived": False, "low": False, "healthy": True, "flying": False}]
    drone.battery = 50
    drone.battery = 1
    drone.charging = "yes"
    drone.height = 3
    drone.arrived = True
    del drone.charging
    assert tap.letters() == [
        {"low": True, "healthy": False},
        {"charging": True},
        {"flying": True},
        {"arrived": True},
        {"charging": False},
    ]
    assert (drone.healthy(), drone.airborne, Drone.charging) == (False, True, False)
    assert vars(drone) == {"arrived": True, "battery": 1, "height": 3}


BUILDERS = {
    "dataclass": dataclasses.dataclass,
    "dataclass slots": dataclasses.dataclass(slots=True),
    "dataclass frozen": dataclasses.dataclass(frozen=True),
    "dataclass frozen slots": dataclasses.dataclass(frozen=True, slots=True),
    "attrs define": attrs.define,
    "attrs define dict": attrs.define(slots=False),
    "attrs frozen": attrs.frozen,
    "attr.s": attr.s(auto_attribs=True),
    "attr.s slots": attr.s(auto_attribs=True, slots=True),
    "pydantic dataclass": pydantic.dataclasses.dataclass,
}


@pytest.mark.parametrize("predicate", [False, True])
@pytest.mark.parametrize("above", [False, True])
@pytest.mark.parametrize("builder", BUILDERS)
def test_generated_classes_work_as_before(tap, monitored, monkeypatch, builder, above, predicate):
    def body():
        class Order:
            id: int
            paid: bool = False
            total: int = 0

        return Order

    def declare(cls):
        big = proposition("big", lambda o: o.total > 9) if predicate else proposition("big", attr="total")
        return big(proposition("paid", key="id")(cls))

    build = BUILDERS[builder]

    @monitored("paid", "big")
    def Order():
        cls = declare(build(body())) if above else build(declare(body()))
        gc.collect(1)
        return cls

    plain = build(body())
    assert tap.letters() == ([] if predicate else [{"big": False}])
    order = Order(7, total=10)
    assert tap.letters() == [{"paid:7": False, "big": True}]
    if "frozen" in builder:
        with pytest.raises(AttributeError):
            order.paid = True
        assert tap.letters() == []
        object.__setattr__(order, "paid", True)
    else:
        order.paid = True
    assert tap.letters() == [{"paid:7": True}]

    assert repr(order) == repr(plain(7, True, 10))
    assert str(inspect.signature(Order)) == str(inspect.signature(plain))
    importable(Order, monkeypatch)
    for clone in (copy.copy, copy.deepcopy, lambda o: pickle.loads(pickle.dumps(o))):
        assert clone(order) == order
        assert tap.letters() == [{"paid:7": True}]
    attachment.detach()
    assert Order(7, True, 10) == order
    assert set(vars(Order)) ^ set(vars(plain)) <= {"__slotnames__", "__firstlineno__"}  # From pickling it.
    assert tap.letters() == []


def test_a_class_is_untouched_while_unmonitored_and_after(tap):
    class Door:
        open = False

        def __init__(self):
            self.locked = True

    before = dict(vars(Door))
    assert proposition("open")(proposition("safe", lambda door: door.locked)(Door)) is Door
    assert dict(vars(Door)) == before
    old = Door()
    tap.attach("other")
    assert dict(vars(Door)) == before
    step = dataclasses._process_class
    tap.attach("open", "safe")
    new = Door()
    old.open = True
    assert tap.letters() == [{"open": False}, {"safe": True}, {"open": True}]
    attachment.detach()
    assert dict(vars(Door)) == before
    assert dataclasses._process_class is step
    new.open = True
    assert (new.open, tap.letters()) == (True, [])


def test_proposition_leaves_a_plain_default(tap):
    @dataclasses.dataclass
    class Lamp:
        lit: bool = Proposition[bool](False)
        level = Proposition(3, name="bright", when=lambda level: level > 2)
        broken = Proposition()

    assert (vars(Lamp)["lit"], vars(Lamp)["level"], hasattr(Lamp, "broken")) == (False, 3, False)
    tap.attach("lit", "bright", "broken")
    Lamp().broken = True
    assert tap.letters() == [{"lit": False, "bright": True}, {"broken": True}]
    assert sorted(tap.declared) == [("bright", False), ("broken", False), ("lit", False)]


def test_a_default_never_overrides_a_write(tap):
    tap.attach("a", "b", "c")
    record("a", True)

    class Late:
        a = Proposition(False)
        b = Proposition(False)
        c = Proposition(True)

    assert tap.letters() == [{"a": True}, {"b": False, "c": True}]


@pytest.mark.parametrize("slots", [False, True])
def test_an_unset_attribute_is_still_missing(tap, monitored, slots):
    @monitored("ready")
    def Job():
        return proposition("ready")(type("Job", (), {"__slots__": ("ready",)} if slots else {}))

    job = Job()
    assert not hasattr(job, "ready")
    assert hasattr(Job, "ready") == slots
    with pytest.raises(AttributeError):
        del job.ready
    with pytest.raises(TypeError, match="takes no arguments"):
        Job(1)
    assert str(inspect.signature(Job)) == "()"
    job.ready = 1
    job.ready = 2
    job.ready = None
    assert tap.letters() == [{"ready": True}, {"ready": False}]


def test_classes_built_by_new_alone(tap, monitored):
    @monitored("far")
    def Point():
        @proposition("far", lambda point: point.x > 9)
        class Point(typing.NamedTuple):
            x: int

        return Point

    assert Point(10) == (10,)
    assert tap.letters() == [{"far": True}]


def test_a_setter_is_one_change(tap, monitored):
    @monitored("left", "right")
    def Switch():
        @proposition("left")
        @proposition("right", lambda self: self._right)
        class Switch:
            def __init__(self):
                self.side = "left"

            def _set(self, side):
                self.left = side == "left"
                self._right = side == "right"

            side = property(fset=_set)

        return Switch

    Switch().side = "right"
    assert tap.letters() == [{"left": True, "right": False}, {"left": False, "right": True}]


@pytest.mark.parametrize("key", ["id", lambda order: order.id])
def test_values_wait_for_their_key(tap, key):
    class Status(enum.Enum):
        NEW, SHIPPED = 1, 2

    @proposition("paid", key=key)
    @proposition("shipped", attr="status", when=lambda status: status is Status.SHIPPED, key=key)
    class Order:
        id, paid, status = None, False, Status.NEW

    tap.attach("paid", "shipped")
    order = Order()
    order.paid = True
    assert tap.letters() == []
    order.id = 4
    assert tap.letters() == [{"paid:4": True, "shipped:4": False}]


def test_a_cached_property_is_not_computed_early(tap):
    @proposition("warm")
    class Cache:
        warm = functools.cached_property(lambda self: True)

    tap.attach("warm")
    assert vars(Cache()) == {}


def test_classes_are_not_kept_alive(tap, monitored):
    @monitored("a")
    def reference():
        class Passing:
            @proposition
            def a(self):
                return super().__hash__()

        return weakref.ref(Passing)

    gc.collect()
    assert reference() is None
