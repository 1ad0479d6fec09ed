"""What really happened. Triggers write this history, so ltlguard has no part in it, and a rollback erases it."""

import time
from collections import defaultdict

import django
from django.core.management import call_command
from django.db import connection

OLD_ORDERS = 200
DEADLINE_S = 10
LEEWAY_S = 1
"""A trigger runs a little before the commit. This close to the deadline, either verdict is right."""

_EVENTS = {
    "created": ("INSERT ON shop_order", "true", "NEW.id"),
    "paid": ("UPDATE ON shop_order", "NEW.paid AND NOT OLD.paid", "NEW.id"),
    "shipped": ("UPDATE ON shop_order", "NEW.status = 'shipped' AND OLD.status <> 'shipped'", "NEW.id"),
    "charged": ("INSERT ON shop_charge", "true", "NEW.order_id"),
}


def begin():
    """Make the tables, fill them with orders from before monitoring, and add the triggers. Returns those ids."""
    django.setup()
    from shop.models import Order

    call_command("migrate", run_syncdb=True, verbosity=0)
    old = [Order(item="book", card="good", total=9, paid=True, status="shipped") for _ in range(OLD_ORDERS)]
    Order.objects.bulk_create(old)
    on_sqlite, run = connection.vendor == "sqlite", connection.cursor().execute
    run(
        f"CREATE TABLE history (n {'integer' if on_sqlite else 'serial'} PRIMARY KEY, id int, event text, at float)"
    )
    now = "(julianday('now') - 2440587.5) * 86400" if on_sqlite else "extract(epoch FROM clock_timestamp())"
    for event, (statement, condition, order) in _EVENTS.items():
        log = f"INSERT INTO history (id, event, at) VALUES ({order}, '{event}', {now});"
        if not on_sqlite:
            run(
                f"CREATE FUNCTION {event}() RETURNS trigger AS $$ BEGIN {log} RETURN NULL; END $$ LANGUAGE plpgsql"
            )
        action = f"BEGIN {log} END" if on_sqlite else f"EXECUTE FUNCTION {event}()"
        run(f"CREATE TRIGGER {event} AFTER {statement} FOR EACH ROW WHEN ({condition}) {action}")
    return [order.id for order in old]


def read():
    """By order: its events in the order in which they happened, each with its time."""
    orders = defaultdict(list)
    with connection.cursor() as cursor:
        cursor.execute("SELECT id, event, at FROM history ORDER BY n")
        for order, event, at_s in cursor.fetchall():
            orders[order].append((event, at_s))
    return {order: events for order, events in orders.items() if events[0][0] == "created"}


def broken(events, now_s):
    """By rule: whether these events of one order break it. None if that is too close to call, or still open."""
    names, at_s = [event for event, _ in events], dict(reversed(events))
    wait_s = at_s.get("shipped", now_s) - at_s["paid"] if "paid" in at_s else 0
    is_open = "paid" in at_s and "shipped" not in at_s and wait_s < DEADLINE_S
    return {
        "paid_before_shipped": "shipped" in names and "paid" not in names[: names.index("shipped")],
        "shipped_in_time": None if is_open or abs(wait_s - DEADLINE_S) < LEEWAY_S else wait_s > DEADLINE_S,
        "charged_once": names.count("charged") > 1,
    }


def truth():
    """By `(rule, order id)`: what `broken` says now."""
    now_s = time.time()
    return {
        (rule, order): is_broken
        for order, events in read().items()
        for rule, is_broken in broken(events, now_s).items()
    }


def disagreements(truth, verdicts):
    """Each way in which the verdicts differ from the history: false, missed, repeated, in doubt or inconclusive."""
    given = defaultdict(list)
    for verdict in verdicts:
        if verdict["verdict"] != "satisfied":
            word = verdict["verdict"] if verdict["certain"] else f"{verdict['verdict']}, not certain"
            given[verdict["property"], int(verdict["key"] or 0)].append(word)
    for rule, order in sorted(truth.keys() | given.keys()):
        allowed = {True: [["violated"]], False: [[]], None: [["violated"], []]}[
            truth.get((rule, order), False)
        ]
        if (words := given.get((rule, order), [])) not in allowed:
            yield f"order {order}, {rule}: expected {allowed[0]}, got {words}"
