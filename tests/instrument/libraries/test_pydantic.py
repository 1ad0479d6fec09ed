import copy
import inspect
import pickle

import pydantic
import pytest

from ltlguard.instrument import Proposition, attachment, proposition


@pytest.fixture(params=[False, True], ids=["plain", "validate_assignment"])
def Order(request, tap, monitored):
    @monitored("paid", "big")
    def Order():
        @proposition("paid", key="id")
        class Order(pydantic.BaseModel, validate_assignment=request.param):
            id: int
            paid: bool = False
            total: int = 0

            @proposition(key="id")
            def big(self):
                return self.total > 9

            @pydantic.model_validator(mode="after")
            def free_is_paid(self):
                if self.total < 0:
                    raise ValueError("negative")
                if self.total == 0 and not self.paid:
                    self.paid = True
                return self

        return Order

    return Order


def test_each_way_of_building_is_one_change(tap, Order):
    Order(id=1)
    Order.model_validate({"id": 2})
    Order.model_validate_json('{"id": 3}')
    Order.model_construct(id=4, paid=True)
    assert tap.letters() == [{f"paid:{n}": True, f"big:{n}": False} for n in (1, 2, 3, 4)]


def test_an_invalid_model_says_nothing(tap, Order):
    for build in (lambda: Order(id=1, total=-1), lambda: Order.model_validate({"id": 1, "total": -1})):
        with pytest.raises(pydantic.ValidationError):
            build()
    assert tap.letters() == []


def test_nested_models_are_seen(tap, Order):
    pydantic.TypeAdapter(list[Order]).validate_python([{"id": 1, "total": 10}])
    assert tap.letters() == [{"paid:1": False, "big:1": True}]


def test_writes_copies_and_undoing(tap, Order, monkeypatch):
    Order.__module__, Order.__qualname__ = "pickle", "Tested"
    monkeypatch.setattr(pickle, "Tested", Order, raising=False)
    order = Order(id=1, total=5)
    tap.drain()
    order.total = 10
    order.model_copy(update={"paid": True})
    assert tap.letters() == [{"big:1": True}, {"paid:1": True, "big:1": True}]
    assert copy.deepcopy(order) == pickle.loads(pickle.dumps(order)) == order
    assert tap.letters() == [{"paid:1": False, "big:1": True}] * 2
    seen = (order.model_dump(exclude_unset=True), Order.model_json_schema(), inspect.signature(Order))
    attachment.detach()
    assert seen == ({"id": 1, "total": 10}, Order.model_json_schema(), inspect.signature(Order))
    assert Order.model_validate({"id": 1, "total": 10}) == order
    assert (tap.letters(), tap.journal.errors) == ([], 0)


def test_defaults_private_attributes_and_subclasses(tap, monitored):
    @monitored("on", "warm")
    def Child():
        @proposition("warm", lambda self: self._heat > 0)
        class Lamp(pydantic.BaseModel):
            on: bool = Proposition(False)
            _heat: int = 1

        class Child(Lamp):
            colour: str = "red"

        return Child

    assert tap.letters() == [{"on": False}]
    child = pydantic.TypeAdapter(Child).validate_python({"on": True})
    child._heat = 0
    assert tap.letters() == [{"on": True, "warm": True}, {"warm": False}]
    assert child.model_dump() == {"on": True, "colour": "red"}
