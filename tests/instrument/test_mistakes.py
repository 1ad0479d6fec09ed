"""Wrong declarations, and constructors and predicates that misbehave."""

import functools

import pytest

from ltlguard.instrument import Proposition, attachment, proposition, refresh


def test_a_failed_construction_says_nothing(tap):
    @proposition("up")
    class Broken:
        def __init__(self):
            self.up = True
            raise OSError

    tap.attach("up")
    with pytest.raises(OSError):
        Broken()
    assert tap.letters() == []


def test_a_raising_predicate_is_unknown_logged_once_and_counted(tap, caplog):
    class Secret:
        def __repr__(self):
            pytest.fail("repr was called")

    @proposition("ok", lambda self: {1: True}[self.code])
    @proposition("each", lambda self: {1: True}[self.code], key="id")
    @proposition("lost", attr="code", key=lambda self: self.nothing)
    class Thing:
        id, code = 1, 1

    tap.attach("ok", "each", "lost")
    thing = Thing()
    thing.code = Secret()
    thing.code = 2
    thing.code = 1
    assert caplog.messages == []
    good = {"ok": True, "each:1": True}
    assert tap.letters() == [good, {"ok": None, "each:1": None}, {"each:1": None}, good]
    assert tap.journal.errors == 2 * 2 + 4
    assert len(caplog.messages) == 3
    assert any("predicate of proposition 'ok' raised KeyError at" in line for line in caplog.messages)


def test_a_predicate_that_writes_to_its_object_ends(tap):
    class Counter:
        asked = 0

        @property
        @proposition
        def busy(self):
            self.asked += 1
            return True

    tap.attach("busy")
    assert 0 < Counter().asked < 5
    assert tap.letters() == [{"busy": True}]


def test_helpful_warnings_come_once_and_refresh_rereads(tap, caplog):
    @proposition("arived")
    @proposition("full", lambda self: len(self.items) > 0)
    class Cart:
        def __init__(self):
            self.arrived = False
            self.items = []

    tap.attach("arived", "full")
    Cart()
    cart = Cart()
    cart.items.append(1)
    refresh(cart)
    refresh(object())
    assert tap.letters() == [{"full": False}, {"full": True}]
    mutable, missing = caplog.messages
    assert "did you mean 'arrived'?" in missing
    assert "Cart.items, a list" in mutable and "refresh" in mutable


def test_a_refusal_comes_through_and_leaves_nothing_attached(tap):
    def refuse(name, keyed):
        if keyed:
            raise ValueError(name)

    good = proposition("a")(type("Good", (), {}))
    bad = proposition("b", key="id")(type("Bad", (), {}))
    with pytest.raises(ValueError, match="b"):
        attachment.attach(tap.journal, ["a", "b"], refuse)
    assert attachment.current() is None
    assert "a" not in vars(good) and "b" not in vars(bad)


async def asynchronous(self): ...


def takes_an_argument(self, other): ...


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: proposition(int),
        lambda: proposition(3),
        lambda: proposition(""),
        lambda: proposition("node.a"),
        lambda: proposition("a", "b"),
        lambda: proposition("a", bool, attr="b"),
        lambda: proposition("a", attr="b.c"),
        lambda: proposition("a", key=3),
        lambda: proposition("a", asynchronous),
        lambda: proposition(key="id")(int),
        lambda: proposition(takes_an_argument),
        lambda: proposition(functools.cached_property(bool)),
        lambda: Proposition(False, when=3),
    ],
)
def test_misuse_is_a_type_error(misuse):
    with pytest.raises(TypeError):
        misuse()
