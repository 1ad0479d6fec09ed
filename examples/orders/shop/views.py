"""The node `web`."""

from functools import partial

from django.db import transaction
from django.forms import modelform_factory
from django.http import JsonResponse
from django.shortcuts import get_object_or_404
from django.urls import path

from shop import tasks
from shop.models import Order

OrderForm = modelform_factory(Order, fields=["item", "card", "total"])
NoteForm = modelform_factory(Order, fields=["note"])


def orders(request):
    if request.method == "GET":
        page = Order.objects.order_by("id").filter(id__gt=request.GET.get("after", 0))[:40]
        return JsonResponse({order.id: order.status for order in page})
    form = OrderForm(request.POST)
    if not form.is_valid():
        return JsonResponse(form.errors, status=400)
    order = form.save()
    tasks.charge.delay(order.id)
    return JsonResponse({"id": order.id})


@transaction.atomic
def edit(request, order_id):
    NoteForm(request.POST, instance=get_object_or_404(Order.objects.select_for_update(), id=order_id)).save()
    return JsonResponse({})


def show(request, order_id):
    order = get_object_or_404(Order, id=order_id)
    return JsonResponse({"status": order.status, "charges": order.charge_set.count()})


@transaction.atomic
def pay(request, order_id):
    """The bank confirms one payment. It may do so more than once."""
    order = get_object_or_404(Order.objects.select_for_update(), id=order_id)
    order.paid = True
    order.save()
    if order.item == "express":
        tasks.ship.delay(order.id)  # BUG: the task is sent even if the transaction rolls back.
    else:
        transaction.on_commit(partial(tasks.ship.delay, order.id))
    if int(request.POST["amount"]) != order.total:
        transaction.set_rollback(True)
        return JsonResponse({"amount": "wrong"}, status=400)
    return JsonResponse({})


def settle(request):
    """The bank confirms many payments at once."""
    order_ids = request.POST.getlist("id")
    Order.objects.filter(id__in=order_ids).exclude(card="expired").update(paid=True)
    tasks.ship_all.delay(order_ids)  # BUG: this includes the orders with an expired card.
    return JsonResponse({})


urlpatterns = [
    path("orders", orders),
    path("orders/<int:order_id>", show),
    path("orders/<int:order_id>/note", edit),
    path("orders/<int:order_id>/payment", pay),
    path("settlements", settle),
]
