"""Models in a registry of their own, and Django's databases pointed elsewhere for the length of a test."""

import uuid
from contextlib import contextmanager

import django
from django.apps.registry import Apps
from django.conf import settings
from django.db import connections, models
from django_fsm import FSMField, transition

from ltlguard import proposition

if not settings.configured:
    settings.configure(DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}})
    django.setup()

APPS = Apps([__name__])


class Base(models.Model):
    class Meta:
        abstract = True
        app_label = "shop"
        apps = APPS


class Customer(Base):
    pass


class Order(Base):
    ref = models.CharField(max_length=20, unique=True, null=True)
    customer = models.ForeignKey(Customer, models.SET_NULL, null=True)
    paid = models.BooleanField(default=False)
    status = FSMField(default="new")
    total = models.IntegerField(default=0)
    note = models.TextField(default="")

    @property
    def is_risky(self):
        return self.total > 100 and not self.paid

    @transition(status, source="*", target="shipped")
    def ship(self):
        pass


class Listed(Order):
    class Meta(Base.Meta):
        proxy = True


class Gift(Order):
    wrapped = models.BooleanField(default=False)

    class Meta(Base.Meta):
        pass


class Charge(Base):
    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    order = models.ForeignKey(Order, models.CASCADE)
    amount = models.DecimalField(max_digits=8, decimal_places=2, default=0)
    extra = models.JSONField(default=dict)


MODELS = [Customer, Order, Gift, Charge]


def declare():
    proposition("created", key="id", on="insert")(Order)
    proposition("deleted", key="pk", on="delete")(Order)
    proposition("paid", key="id", on="commit")(Order)
    proposition("shipped", attr="status", when=lambda s: s == "shipped", key="id", on="commit")(Order)
    proposition("risky", attr="is_risky", key="id", on="commit")(Order)
    proposition("owned", attr="customer_id", key=lambda order: order.id, on="commit")(Order)
    proposition("settled", attr="paid", key="ref", on="commit")(Listed)
    proposition("ready", lambda gift: gift.wrapped and gift.paid, key="id", on="commit")(Gift)
    proposition("charged", key="order_id", on="insert")(Charge)
    proposition("refunded", key="order_id", on="delete")(Charge)


def sqlite(path):
    return {"ENGINE": "django.db.backends.sqlite3", "NAME": str(path), "OPTIONS": {"timeout": 60}}


@contextmanager
def databases(**entries):
    before, opened = (
        connections.settings,
        {each.alias: each for each in connections.all(initialized_only=True)},
    )
    for alias in opened:
        del connections[alias]
    connections.settings = connections.configure_settings(entries)
    try:
        for connection in connections.all():
            if connection.vendor == "sqlite":
                connection.cursor().execute("PRAGMA synchronous = OFF")
            with connection.schema_editor() as editor:
                for model in MODELS:
                    editor.create_model(model)
        yield
    finally:
        for connection in connections.all(initialized_only=True):
            connection.close()
            del connections[connection.alias]
        connections.settings = before
        for alias, connection in opened.items():
            connections[alias] = connection
