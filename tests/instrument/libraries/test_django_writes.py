"""`on="write"` on Django models: each name of a value, and each way past `__setattr__`."""

from contextlib import ExitStack

import django
import pytest
from django.conf import settings
from django.db import connection, models
from django.forms import modelform_factory
from django.test.utils import CaptureQueriesContext, isolate_apps
from django_fsm import FSMField, transition

from ltlguard.instrument import proposition
from tests.instrument.libraries.bases import written


@pytest.fixture
def shop(tap, monitored):
    """Gives order 1, just created and unpaid, whose class has the proposition `paid` as declared."""
    if not settings.configured:
        settings.configure(
            DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}}
        )
        django.setup()

    def change(model, action):
        with connection.schema_editor() as editor:
            getattr(editor, action)(model)

    def define(**declaration):
        @monitored("paid", "shipped")
        def classes():
            class Payment(models.Model):
                class Meta:
                    app_label = "till"

            @proposition("paid", key="pk", **declaration)
            @proposition("shipped", key="id")
            class Order(models.Model):
                shipped = models.BooleanField(default=False)
                note = models.TextField(default="")
                due = models.IntegerField(default=5)
                payment = models.ForeignKey(Payment, models.DO_NOTHING, null=True)
                state = FSMField(default="new", protected=False)
                if django.VERSION >= (5,):
                    even = models.GeneratedField(
                        expression=models.Q(due=0), output_field=models.BooleanField(), db_persist=True
                    )

                class Meta:
                    app_label = "till"

                @transition(field=state, source="new", target="paid")
                def pay(self): ...

            return Payment, Order

        for model in classes:
            change(model, "create_model")
            stack.callback(change, model, "delete_model")
        return classes[1].objects.create(), classes[0]

    with isolate_apps(), ExitStack() as stack:
        yield define


def test_a_new_object_is_no_load(tap, shop):
    shop(attr="due")
    assert sorted(written(tap)) == ["paid=True", "shipped=False"]


def test_a_transition_of_django_fsm_counts_at_once(tap, shop):
    order, _ = shop(attr="state", when=lambda state: state == "paid")
    tap.drain()
    order.pay()
    assert written(tap) == ["paid=True"]


@pytest.mark.parametrize("attr", ["payment", "payment_id"])
@pytest.mark.parametrize("through", ["payment", "payment_id"])
def test_a_relation_and_its_foreign_key_are_one_value(tap, shop, attr, through):
    order, Payment = shop(attr=attr)
    payment = Payment.objects.create()
    tap.drain()
    with CaptureQueriesContext(connection) as queries:
        setattr(order, through, payment if through == "payment" else payment.pk)
        setattr(order, through, None)
    assert (written(tap), len(queries)) == (["paid=True", "paid=False"], 0)


def test_a_copy_under_a_new_primary_key_is_written(tap, shop):
    order, _ = shop(attr="due")
    tap.drain()
    order.pk = 9
    assert tap.letters() == [{"paid:9": True, "shipped:9": False}]


@pytest.mark.skipif(django.VERSION < (5,), reason="needs GeneratedField")
def test_a_generated_field_is_unknown_from_a_write_to_a_load(tap, shop):
    order, _ = shop(attr="even")
    tap.drain()
    order.note = "hello"
    order.due = 0
    assert written(tap) == ["paid=None"]
    order.save()
    order.refresh_from_db()
    assert "paid=True?" in written(tap)


def test_a_write_to_the_dictionary_is_found_at_the_next_write_or_save(tap, shop):
    order, _ = shop(attr="due")
    tap.drain()
    order.__dict__["due"] = 0
    order.shipped = True
    assert sorted(written(tap)) == ["paid=False?", "shipped=True"]
    order.__dict__["due"] = 1
    order.save()
    assert written(tap) == ["paid=True"]


def test_what_rests_on_a_load_stays_marked_until_it_is_changed(tap, shop):
    Order = type(shop(attr="due")[0])
    Order.objects.update(shipped=True)
    tap.drain()
    old = Order.objects.get()
    modelform_factory(Order, fields=["shipped", "note"])({"shipped": "on", "note": "hi"}, instance=old).save()
    old.refresh_from_db()
    object.__new__(Order).__setstate__(old.__reduce__()[2])  # As unpickling does.
    assert set(written(tap)) == {"paid=True?", "shipped=True?"}
    old.due = 0
    assert written(tap) == ["paid=False"]
