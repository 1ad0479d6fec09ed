"""The node `worker`."""

from celery import Celery
from django.apps import apps
from django.db import transaction

app = Celery("shop")
app.config_from_object("django.conf:settings", namespace="CELERY")

PIANO_PACKING_S = 14


def orders():
    return apps.get_model("shop.Order").objects  # Celery imports this module before Django is set up.


@app.task(bind=True, autoretry_for=[TimeoutError], default_retry_delay=0.2)
def charge(task, order_id):
    order, is_first_try = orders().get(id=order_id), task.request.retries == 0
    with transaction.atomic():
        order.charge_set.create()
        if order.card == "busy bank" and is_first_try:
            raise TimeoutError  # The charge is rolled back, so the retry is right.
    if order.card == "lost receipt" and is_first_try:
        raise TimeoutError  # BUG: the charge is committed, and the retry makes another.


@app.task
def ship(order_id, is_packed=False):
    with transaction.atomic():
        order = orders().select_for_update().get(id=order_id)
        if order.item == "piano" and not is_packed:  # BUG: this takes longer than we promise.
            ship.apply_async((order_id, True), countdown=PIANO_PACKING_S)
        elif order.item != "unicorn":  # BUG: what is out of stock is forgotten.
            order.status = "shipped"
            order.save()


@app.task
def ship_all(order_ids):
    orders().filter(id__in=order_ids).update(status="shipped")
