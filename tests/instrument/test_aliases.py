"""Values with more than one name, and attributes that code computes."""

import functools

import pydantic
import pytest

from ltlguard.instrument import proposition


class Renamed:
    def __set__(self, obj, value):
        vars(obj)["paid"] = value


def with_alias(kind):
    class Order:
        __slots__ = ("id", "paid") if kind == "slot" else ("__dict__",)

        def __init__(self):
            self.id, self.paid = 7, False

    if kind == "__setattr__":
        Order.__setattr__ = lambda self, name, value: vars(self).update(
            {name.replace("settled", "paid"): value}
        )
    else:
        Order.settled = {
            "slot": vars(Order).get("paid"),
            "descriptor": Renamed(),
            "property": property(fset=lambda self, value: setattr(self, "paid", value)),
            "property to __dict__": property(fset=lambda self, value: self.__dict__.update(paid=value)),
        }[kind]
    return proposition("paid", key="id")(Order)


@pytest.mark.parametrize("kind", ["slot", "descriptor", "property", "property to __dict__", "__setattr__"])
def test_a_write_under_another_name_counts(tap, kind):
    Order = with_alias(kind)
    tap.attach("paid")
    Order().settled = True
    assert tap.letters() == [{"paid:7": False}, {"paid:7": True}]


def test_a_validator_that_sets_another_field(tap):
    @proposition("paid", key="id")
    class Order(pydantic.BaseModel, validate_assignment=True):
        id: int
        due: int = 1
        paid: bool = pydantic.Field(False, alias="isPaid")

        @pydantic.model_validator(mode="after")
        def settle(self):
            self.__dict__["paid"] = self.due == 0
            return self

    tap.attach("paid")
    Order(id=7).due = 0
    assert tap.letters() == [{"paid:7": False}, {"paid:7": True}]


def test_a_property_that_only_returns_an_attribute_is_that_attribute(tap, caplog):
    @proposition("paid", key="id")
    class Order:
        def __init__(self):
            self._id, self._paid = 7, False

        id = property(lambda self: self._id)

        @property
        def paid(self):
            """Whether it is."""
            return self._paid

    tap.attach("paid")
    order = Order()
    order.note = "no concern of ours"
    order._paid = True
    object.__setattr__(order, "_paid", False)
    assert (tap.letters(), caplog.messages) == ([{"paid:7": False}, {"paid:7": True}, {"paid:7": False}], [])


@pytest.mark.parametrize(
    ("body", "warning"),
    [
        ({"up": property(lambda self: bool(self))}, "a property whose code will run after every write"),
        ({"up": functools.cached_property(bool)}, "cannot watch 'Link' in full: 'up' is a cached_property"),
        ({"__getattr__": lambda self, name: 1}, "cannot watch 'Link' in full: 'up' comes from __getattr__"),
    ],
)
def test_an_attribute_that_code_computes_gets_one_warning(tap, caplog, body, warning):
    Link = proposition("up")(type("Link", (), body))
    tap.attach("up")
    Link().port = Link().port = 1
    tap.drain()
    [line] = caplog.messages
    assert warning in line
