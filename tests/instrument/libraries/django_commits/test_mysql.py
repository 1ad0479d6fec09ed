"""Where MySQL and MariaDB differ from the other databases."""

import pytest
from django.db import OperationalError, connection, transaction
from django.db.models import F

from ltlguard.changes import LOST
from ltlguard.instrument.libraries.django_commits import queries
from tests.instrument.libraries.django_commits.shop import Charge, Order

pytestmark = pytest.mark.parametrize("vendor", ["mysql"], indirect=True)


@pytest.fixture(autouse=True)
def orders(vendor):
    Order.objects.bulk_create(Order(id=key) for key in (1, 2, 3))


def paid():
    return [*Order.objects.filter(paid=True).values_list("id", flat=True)]


def test_a_deadlock_undoes_all_before_it_and_what_follows_commits(tap, mysql):
    tap.attach("paid")
    with transaction.atomic():
        Order.objects.filter(id=1).update(paid=True)
        with mysql.deadlock("shop_order", 1, 2), pytest.raises(OperationalError, match="Deadlock"):
            Order.objects.select_for_update().get(id=2)
        Order.objects.filter(id=3).update(paid=True)
    assert (tap.letters(), paid()) == ([{"paid:3": True}], [3])


def test_the_application_hears_of_a_deadlock_in_a_query_for_its_rows(tap, mysql, monkeypatch):
    def ask(*_):
        with mysql.deadlock("shop_order", 1, 2), pytest.raises(OperationalError) as raised:
            queries.run(connection, "select 1 from shop_order where id = 2 for update")
        raise raised.value

    tap.attach("risky")
    monkeypatch.setattr(queries, "ask", ask)
    with pytest.raises(OperationalError, match="Deadlock"):
        Order.objects.filter(id=1).update(paid=True, total=F("total") + 1)
    assert (tap.letters(), paid()) == ([], [])


@pytest.mark.parametrize("isolation", ["read committed", "repeatable read"])
def test_a_subquery_is_trusted_only_where_it_reads_the_latest_rows(tap, mysql, isolation):
    connection.close()
    connection.settings_dict["OPTIONS"]["isolation_level"] = isolation
    first, second = (Order.objects.create(id=key, ref=str(key)).id for key in (4, 5))
    Charge.objects.create(order_id=first)
    tap.attach("paid")
    with transaction.atomic(), mysql.connect() as other:
        assert paid() == []
        other.query(f"update shop_charge set order_id = {second}")
        Order.objects.filter(id__in=Charge.objects.values("order_id")).update(paid=True)
    expected = [{"paid:5": True}] if isolation == "read committed" else [{LOST: None}] * 2
    assert (tap.letters(), paid()) == (expected, [5])
