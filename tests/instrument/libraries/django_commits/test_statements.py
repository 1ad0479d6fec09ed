"""What each way of writing publishes, and what it costs."""

import copy
import pickle
import sys
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import django
import pytest
from django.core.serializers.json import DjangoJSONEncoder
from django.db import connection, models
from django.db.models import F
from django.db.models.functions import Upper
from django.test.utils import CaptureQueriesContext, isolate_apps, override_settings

from ltlguard import proposition
from ltlguard.changes import LOST, WRITTEN, WRITTEN_BACK
from ltlguard.instrument import attachment, targets
from ltlguard.instrument.commits import ledger
from ltlguard.instrument.libraries.django_commits import queries
from tests.instrument.libraries.django_commits import shop
from tests.instrument.libraries.django_commits.shop import Charge, Customer, Gift, Order


@contextmanager
def statements():
    """The first word of each statement that reaches SQLite, whoever sends it."""
    words = []
    connection.connection.set_trace_callback(lambda sql: words.append(sql.split()[0]))
    yield words
    connection.connection.set_trace_callback(None)


def test_only_a_commit_counts(vendor, tap):
    Order.objects.create(id=1, paid=True)
    tap.attach("paid")
    order = Order.objects.get()
    order.refresh_from_db()
    order.paid = False
    order.save(update_fields=["note"])
    Order(id=2, paid=True)
    assert tap.letters() == []
    order.save()
    ((_, *change, (_, place, basis)),) = tap.drain()
    assert (change, place[0], basis) == (["paid", False, "1"], __file__, WRITTEN)


@pytest.mark.parametrize("vendor", ["sqlite"], indirect=True)
def test_a_query_is_made_only_for_what_a_statement_does_not_show(vendor, tap):
    tap.attach("created", "paid", "risky", "shipped")
    with statements() as words:
        order = Order.objects.create()
        order.save()
        Order.objects.filter(note="").update(paid=True, total=1)
        Order.objects.bulk_update([order], ["paid", "total"])
    assert words == ["BEGIN", "INSERT", "COMMIT", *["BEGIN", "UPDATE", "COMMIT"] * 3]
    with statements() as words:
        order.save(update_fields=["note"])
        Order.objects.update(note=Upper("note"))
        Customer.objects.create()
    assert words == ["UPDATE", "UPDATE", "INSERT"]
    tap.drain()
    with statements() as words:
        Order.objects.update(total=F("total") + 101)
    assert (words, tap.letters()) == (["BEGIN", "UPDATE", "SELECT", "COMMIT"], [{"risky:1": True}])


@pytest.mark.parametrize("load", ["get", "deferred", "refreshed", "pickled", "copied"])
def test_a_column_that_is_written_back_says_so(vendor, tap, load, monkeypatch):
    monkeypatch.setattr(models.base, "apps", shop.APPS)  # Unpickling looks the model up there.
    order = Order.objects.create(paid=True)
    tap.attach("paid", "shipped")
    if load == "refreshed":
        order.refresh_from_db()
    else:
        order = Order.objects.defer("paid" if load == "deferred" else "note").get()
        order = pickle.loads(pickle.dumps(order)) if load == "pickled" else order
        order = copy.copy(order) if load == "copied" else order
    assert order.paid
    order.ship()
    order.save()
    Order.objects.bulk_update([order], ["paid"])
    order.paid = False
    order.save(update_fields=["paid"])
    order.paid = True
    order.save(update_fields=["paid"])
    assert [(name, origin[2]) for _, name, _, _, origin in tap.drain()] == [
        ("paid", WRITTEN_BACK),
        ("shipped", WRITTEN),
        ("paid", WRITTEN_BACK),
        ("paid", WRITTEN),
        ("paid", WRITTEN),
    ]


def test_a_key_that_is_no_primary_key_and_changes(vendor, tap):
    tap.attach("settled")  # Declared on a proxy.
    order = Order.objects.create(paid=True)
    Order.objects.update(ref="a")
    Order.objects.update(ref=Upper("ref"))
    order.paid = False
    order.save(update_fields=["paid"])
    order.delete()
    assert tap.letters() == [{"settled:a": True}, {"settled:A": True}, {"settled:A": False}]


def test_a_child_follows_its_parents_table_too(vendor, tap):
    proposition("unwrapped", attr="paid", key="ref", on="delete")(Gift)
    tap.attach("ready", "unwrapped")
    Order.objects.create(id=1)
    Gift.objects.create(id=2, ref="g", wrapped=True)
    assert Order.objects.update(paid=True) == 2
    assert Gift.objects.update(paid=True, wrapped=False) == 1
    Order.objects.all().delete()
    assert tap.letters() == [
        *({"ready:2": truth} for truth in (False, True, False)),
        *({"unwrapped:g": truth} for truth in (True, False)),
    ]


def test_values_are_read_as_the_database_holds_them(vendor, tap):
    proposition("round", attr="amount", when=lambda a: a == Decimal("1.00"), key="id", on="commit")(Charge)
    proposition("flagged", attr="extra", when=lambda extra: extra["flags"], key="id", on="commit")(Charge)
    tap.attach("round", "flagged")
    key = "0" * 31 + "A"
    Charge.objects.create(id=key, order=Order.objects.create(), amount="1.001", extra={"flags": []})
    charge = Charge.objects.get()
    charge.extra["flags"].append("fraud")
    charge.save(update_fields=["extra"])
    Charge.objects.update(amount=2)
    expected = [("round", True), ("flagged", False), ("flagged", True), ("round", False)]
    changes = [(name, value, key, origin[2]) for _, name, value, key, origin in tap.drain()]
    assert changes == [(*each, str(charge.id), WRITTEN) for each in expected]


@pytest.mark.parametrize("vendor", ["sqlite"], indirect=True)
def test_a_value_that_is_too_deep_to_copy_still_loads(vendor, tap):
    extra = []
    for _ in range(sys.getrecursionlimit() // 2):
        extra = [extra]
    Charge.objects.create(order=Order.objects.create(), extra=extra)
    proposition("extra", key="id", on="commit")(Charge)
    tap.attach("extra")
    Charge.objects.get().refresh_from_db()


def create(model):
    with connection.schema_editor() as editor:
        editor.create_model(model)
    return model


@pytest.mark.skipif(django.VERSION < (5, 2), reason="needs newer fields")
@isolate_apps(shop.__name__)
def test_columns_that_the_database_fills_and_a_composite_key(vendor, tap):
    @create
    @proposition("large", key="pk", on="commit")
    @proposition("open", key=lambda line: line.number, on="commit")
    class Line(models.Model):
        pk = models.CompositePrimaryKey("cart", "number")
        cart, number, count = models.IntegerField(), models.IntegerField(), models.IntegerField()
        open = models.BooleanField(db_default=True)
        large = models.GeneratedField(
            expression=models.Q(count__gt=9), output_field=models.BooleanField(), db_persist=True
        )

        class Meta:
            app_label = "shop"

    tap.attach("large", "open")
    line = Line.objects.create(cart=1, number=2, count=1)
    line.count = 10
    line.save(update_fields=["count"])
    Line.objects.update(count=F("count") - 1)
    assert tap.letters() == [{"large:1/2": False, "open:2": True}, {"large:1/2": True}, {"large:1/2": False}]


@override_settings(USE_TZ=True)
@isolate_apps(shop.__name__)
def test_a_value_is_the_same_however_it_was_written(vendor, tap):
    def note(visit):
        seen.append(repr((visit.status, visit.start, visit.extra, visit.ticket.name, visit.count * 0)))

    @create
    @proposition("noted", note, key="id", on="commit")
    class Visit(models.Model):
        status, start, count = models.TextField(), models.DateTimeField(), models.IntegerField(default=0)
        extra, ticket = models.JSONField(encoder=DjangoJSONEncoder), models.FileField()

        class Meta:
            app_label = "shop"

    seen = []
    given = {
        "status": models.TextChoices("Status", "NEW").NEW,
        "start": datetime(2027, 1, 1, tzinfo=timezone(timedelta(hours=2))),
        "extra": {1: (Decimal(2),)},
        "ticket": "a.pdf",
    }
    tap.attach("noted")
    Visit.objects.create(**given).save()
    Visit.objects.update(**given, count=1)
    Visit.objects.update(count=F("count") + 1)
    assert seen == [repr(("NEW", given["start"].astimezone(UTC), {"1": ["2"]}, "a.pdf", 0))] * 4


@isolate_apps(shop.__name__)
def test_a_field_that_converts_its_value_is_read_back(vendor, tap):
    class Lower(models.TextField):
        def get_prep_value(self, value):
            return value.lower()

    @create
    @proposition("active", key="name", on="commit")
    class User(models.Model):
        name, active = Lower(), models.BooleanField()

        class Meta:
            app_label = "shop"

    tap.attach("active")
    User.objects.create(name="Ann", active=True).save()
    User.objects.get().save()
    assert [(key, origin[2]) for *_, key, origin in tap.drain()] == [
        ("ann", basis) for basis in (WRITTEN, WRITTEN, WRITTEN_BACK)
    ]


def test_too_many_rows_are_a_gap_with_its_place(vendor, tap, monkeypatch, caplog):
    monkeypatch.setattr(ledger, "MAX_STATEMENT_ROWS", 2)
    Order.objects.bulk_create(Order(total=total) for total in range(5))
    tap.attach("paid")
    assert Order.objects.filter(total__lt=2).update(paid=True) == 2
    assert Order.objects.update(paid=True) == 5
    assert tap.letters() == [{"paid:1": True, "paid:2": True}, {LOST: None}, {LOST: None}]
    assert caplog.messages[0].startswith(__file__) and "it writes over 2 rows" in caplog.text
    assert Order.objects.filter(paid=True).count() == 5


def test_without_returning_the_rows_are_locked_first(vendor, tap, monkeypatch):
    Order.objects.bulk_create(Order(total=total) for total in range(3))
    if vendor == "sqlite":
        monkeypatch.setattr(queries, "can_return", lambda *_: False)
    elif vendor == "postgresql":
        monkeypatch.setattr(queries, "_has_rules", {})
        connection.cursor().execute("CREATE RULE tell AS ON UPDATE TO shop_order DO ALSO NOTIFY orders")
    tap.attach("paid", "deleted")
    Charge.objects.bulk_create(Charge(order_id=order) for order in (1, 2))
    assert Order.objects.filter(charge=None).update(paid=True) == 1
    Order.objects.filter(total=0).delete()
    assert tap.letters() == [{"paid:3": True}, {"deleted:1": True}, {"deleted:1": False}]


def test_the_hosts_query_log_and_wrappers_see_its_own_statements_only(vendor, tap):
    def commenting(execute, sql, params, many, context):
        return execute(f"/* first */ {sql} /* last */", params, many, context)

    def work():
        with CaptureQueriesContext(connection) as captured, connection.execute_wrapper(commenting):
            order = Order.objects.create()
            results = Order.objects.update(total=F("total") + 101), order.delete()
        return results, len(captured)

    unmonitored = work()
    tap.attach("risky", "deleted")
    assert work() == unmonitored
    assert tap.letters()[:3] == [{"risky:2": False}, {"risky:2": True}, {"deleted:2": True}]


def test_the_query_log_has_the_hosts_own_text(vendor, tap):
    def work():
        with CaptureQueriesContext(connection) as captured:
            Gift.objects.filter(note="").update(paid=True, wrapped=True)
            Charge.objects.all().delete()
        return [query["sql"] for query in captured]

    Gift.objects.create()
    unmonitored = work()
    tap.attach("ready", "refunded")
    assert work() == unmonitored


def test_a_spec_names_columns_and_classes(vendor, tap):
    tap.attach("born", "is_paid")
    entries = {
        "born": {"target": f"{shop.__name__}:Order", "on": "insert"},
        "is_paid": {"target": f"{shop.__name__}:Order.paid", "on": "commit", "key": "id"},
    }
    undo = targets.watch(targets.Target.from_table(*entry) for entry in entries.items())
    Order.objects.create(paid=True)
    undo()
    Order.objects.create(paid=True)
    assert tap.letters() == [{"born": False}, {"born": True, "is_paid:1": True}, {"born": False}]


def test_a_predicate_cannot_leave_the_row(vendor, tap, caplog):
    proposition("known", lambda order: order.customer.id, key="id", on="commit")(Order)
    proposition("theirs", attr="paid", key="customer", on="commit")(Order)
    tap.attach("known", "theirs")
    Order.objects.create(customer=Customer.objects.create())
    assert tap.letters() == [{"known:1": None}]
    assert "Order.customer is no column" in caplog.text
    assert "no column 'customer'; did you mean 'customer_id'?" in caplog.text


def test_a_predicate_that_probes_a_relation_is_unknown(vendor, tap):
    proposition("is_gift", lambda order: hasattr(order, "gift"), key="id", on="commit")(Order)
    proposition("is_odd", lambda order: hasattr(order, "nothing"), key="id", on="commit")(Order)
    tap.attach("is_gift", "is_odd")
    Gift.objects.create()
    assert tap.letters() == [{"is_gift:1": None, "is_odd:1": False}]


def test_a_name_whose_writes_are_skipped_is_in_doubt(vendor, tap):
    proposition("misspelt", attr="piad", key="id", on="commit")(Order)
    proposition("keyed_by_relation", key="customer", on="insert")(Order)
    proposition("keyed_through_relation", key=lambda order: order.customer.id, on="insert")(Order)
    proposition("without_key_yet", key=lambda order: order.ref.upper(), on="insert")(Order)
    skipped = {"misspelt", "keyed_by_relation", "keyed_through_relation"}
    tap.attach("paid", "without_key_yet", *skipped)
    Order.objects.create(customer=Customer.objects.create())
    assert tap.doubted() == skipped


@isolate_apps(shop.__name__)
def test_a_name_that_a_child_overrides_is_in_doubt(vendor, tap, caplog):
    @create
    @proposition("lost", key="id", on="commit")
    @proposition("sent", key="id", on="commit")
    @proposition("late", key="id", on="commit")
    class Parcel(models.Model):
        lost, sent = models.BooleanField(default=False), models.BooleanField(default=False)
        late = property(lambda parcel: not parcel.sent)

        class Meta:
            app_label = "shop"

    @proposition("sent", attr="lost", key="id", on="commit")
    class Letter(Parcel):
        late = False

        class Meta:
            app_label = "shop"

    tap.attach("lost", "sent", "late")
    Parcel.objects.create()
    tap.drain()
    assert tap.doubted() == {"sent", "late"}
    assert "Letter overrides" in caplog.text


@pytest.mark.skipif(django.VERSION < (6, 1), reason="needs DB_CASCADE")
@isolate_apps(shop.__name__)
def test_a_name_that_the_database_deletes_is_in_doubt(vendor, tap):
    @create
    @proposition("added", key="id", on="insert")
    @proposition("removed", key="id", on="delete")
    @proposition("nested", attr="parent_id", key="id", on="commit")
    @proposition("linked", attr="link_id", key="id", on="commit")
    class Folder(models.Model):
        parent = models.ForeignKey("self", models.DB_CASCADE, null=True)
        link = models.ForeignKey("self", models.DB_SET_NULL, null=True, related_name="+")

        class Meta:
            app_label = "shop"

    tap.attach("added", "removed", "nested", "linked")
    Folder.objects.create()
    assert tap.doubted() == {"removed", "linked"}


def test_stopping_leaves_django_as_it_was(vendor, tap):
    from ltlguard.instrument.libraries.django_commits import _HOOKS

    before = [dict(vars(owner)) for owner, _, _ in _HOOKS]
    tap.attach("paid")
    assert [dict(vars(owner)) for owner, _, _ in _HOOKS] != before
    attachment.detach()
    assert [dict(vars(owner)) for owner, _, _ in _HOOKS] == before


def test_it_steps_aside_if_django_lacks_a_hook(vendor, tap, monkeypatch, caplog):
    monkeypatch.delattr(models.Model, "_do_update")
    tap.attach("paid")
    Order.objects.create(paid=True)
    assert tap.letters() == []
    assert "cannot watch the commits of 'Order'" in caplog.text and "Model._do_update" in caplog.text
    assert tap.doubted() == {"paid"}
