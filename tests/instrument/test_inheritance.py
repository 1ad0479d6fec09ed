"""Subclasses and mixins of watched classes."""

import dataclasses
import inspect
import typing

from ltlguard.instrument import proposition


def test_subclasses_override_and_are_built_in_one_change(tap, monitored):
    @monitored("up", "fine")
    def classes():
        @proposition("up")
        class Base:
            up = False

            def __init__(self):
                self.up = True

            @proposition
            def fine(self):
                return True

        class Child(Base):
            up = True

            def __init__(self):
                super().__init__()
                self.up = False
                self.load = 1

            def fine(self):
                return self.load < 1

        class Computed(Base):
            def __init__(self):
                self.port = 80

            up = property(lambda self: self.port > 0)

        return Child, Computed

    Child, Computed = classes
    assert tap.letters() == [{"up": False}]
    child = Child()
    child.up = True
    child.load = 0
    Computed().port = 0
    assert tap.letters() == [{"fine": False}, {"up": True}, {"fine": True}, {"up": False}]


def test_a_dataclass_subclass_with_post_init(tap, monitored):
    @monitored("ok")
    def Child():
        @proposition("ok", key="id")
        @dataclasses.dataclass
        class Base:
            id: int
            ok: bool = dataclasses.field(default=False)

        @dataclasses.dataclass
        class Child(Base):
            extra: int = 0

            def __post_init__(self):
                self.ok = self.extra > 0

        return Child

    Child(1, extra=5)
    assert tap.letters() == [{"ok:1": True}]


def test_multiple_inheritance_keeps_its_order(tap, monitored):
    @monitored("on")
    def Both():
        class Shape(typing.Protocol): ...

        @proposition("on")
        class Mixin(Shape): ...

        class Real:
            def __init__(self, volts):
                self.volts = volts

            on = property(lambda self: self.volts > 0)

        class Both(Mixin, Real): ...

        return Both

    both = Both(5)
    assert both.on is True
    both.volts = 0
    assert tap.letters() == [{"on": True}, {"on": False}]


def test_a_watched_mixin_leaves_the_signature_and_keywords_of_a_later_base(tap, monitored):
    @monitored("up")
    def Service():
        @proposition("up")
        class Mixin:
            up = False

        class Base:
            def __init__(self, port):
                self.port = port

            def __setattr__(self, name, value, *, twice=False):
                super().__setattr__(name, value * (1 + twice))

        class Service(Mixin, Base):
            pass

        return Service

    assert list(inspect.signature(Service).parameters) == ["port"]
    service = Service(80)
    service.__setattr__("up", 1, twice=True)
    assert (service.port, service.up) == (80, 2)
    assert tap.letters() == [{"up": False}, {"up": True}]
