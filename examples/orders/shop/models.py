"""The decorators here are all that the application knows of ltlguard."""

from django.db import models

from ltlguard import proposition


@proposition("created", key="id", on="insert")
@proposition("paid", key="id", on="commit")
@proposition("shipped", attr="status", when=lambda status: status == "shipped", key="id", on="commit")
class Order(models.Model):
    item = models.CharField(max_length=20)
    card = models.CharField(max_length=20)
    total = models.PositiveIntegerField()
    paid = models.BooleanField(default=False)
    status = models.CharField(max_length=20, default="new")
    note = models.TextField(blank=True)


@proposition("charged", key="order_id", on="insert")
class Charge(models.Model):
    order = models.ForeignKey(Order, models.CASCADE)
