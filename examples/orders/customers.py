"""The customers and the bank. Most do harmless things that could fool a monitor; some run into the shop's bugs."""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlencode

from deployment import wait_for

AT_ONCE = 6
PATIENCE_S = 60
PRICE = 25
FAULT_EVERY = 50


class Customers:
    """`planted` collects `(rule, order id)` for each fault."""

    def __init__(self, port, old_orders):
        self._port, self._old_orders = port, old_orders
        self.planted = set()

    def place(self, count, seed=0):
        """Place this many orders. Each kind of fault comes first once, then one in every FAULT_EVERY orders."""
        choose = random.Random(seed).choice
        faults = [self.piano, self.unicorn, self.express, self.expired_card, self.lost_receipt]
        harmless = [self.plain, self.wrong_amount, self.declined, self.busy_bank, self.confirmed_twice]
        visits = [*faults, *harmless, self.settlement]
        sizes = {self.settlement: 3, self.expired_card: 2}
        plan, placed = [], 0
        while placed < count:
            is_due = placed // FAULT_EVERY + len(faults) > sum(visit in faults for visit in plan)
            visit = visits.pop(0) if visits else choose(faults if is_due else [*harmless, self.settlement])
            plan.append(visit if placed + sizes.get(visit, 1) <= count else self.plain)
            placed += sizes.get(plan[-1], 1)
        errands = [lambda: self.browse(choose(self._old_orders))] * (count // 4)
        for errand in errands:
            plan.insert(choose(range(len(faults), len(plan) + 1)), errand)
        with ThreadPoolExecutor(AT_ONCE) as pool:
            try:
                list(pool.map(lambda visit: visit(), plan))
            finally:
                pool.shutdown(cancel_futures=True)

    def leave_open(self):
        """Begin some orders. Returns what makes them go on: one is bought, one ships unpaid, and one never ships."""
        plain, express = self._order(), self._order(item="express")
        self.unicorn()

        def go_on():
            self._buy(plain)
            self.express(express)

        return go_on

    def pay_and_leave(self, count):
        """Orders whose customers do not wait for the parcel."""
        for _ in range(count):
            self._pay(self._order())

    # Harmless visits.

    def plain(self):
        self._buy(self._order())

    def browse(self, old_order):
        """A list page, a form that is refused, and a `save` of an order from before monitoring began."""
        self._call("GET", f"/orders?after={old_order - 1}")
        self._call("POST", "/orders", item="book", card="good", total=-1)
        self._call("POST", f"/orders/{old_order}/note", note="Please ring twice")

    def wrong_amount(self):
        """The first payment is rolled back."""
        self._pay(order := self._order(), PRICE - 1)
        self._buy(order)

    def declined(self):
        """The only payment is rolled back, so no deadline may start."""
        self._pay(self._order(), PRICE - 1)

    def busy_bank(self):
        self._buy(self._order(card="busy bank"))

    def confirmed_twice(self):
        self._buy(order := self._order())
        self._pay(order)

    def settlement(self, cards=("good", "good", "good")):
        """Orders that are paid, and then shipped, with one `QuerySet.update` each."""
        orders = [self._order(card=card) for card in cards]
        self._call("POST", "/settlements", id=orders)
        self._await(orders[-1], status="shipped")
        return orders

    # Visits that run into a bug.

    def piano(self):
        self._pay(order := self._order(item="piano"))
        self.planted.add(("shipped_in_time", order))

    def unicorn(self):
        self._pay(order := self._order(item="unicorn"))
        self.planted.add(("shipped_in_time", order))

    def express(self, order=None):
        self._pay(order := order or self._order(item="express"), PRICE - 1)
        self._await(order, status="shipped")
        self.planted.add(("paid_before_shipped", order))

    def expired_card(self):
        self.planted.add(("paid_before_shipped", self.settlement(("good", "expired"))[1]))

    def lost_receipt(self):
        self._buy(order := self._order(card="lost receipt"))
        self._await(order, charges=2)
        self.planted.add(("charged_once", order))

    def _order(self, item="book", card="good"):
        return self._call("POST", "/orders", item=item, card=card, total=PRICE)["id"]

    def _pay(self, order, amount=PRICE):
        self._call("POST", f"/orders/{order}/payment", amount=amount)

    def _buy(self, order):
        """Waiting for the parcel keeps the queue short, so that load alone makes no order late."""
        self._pay(order)
        self._await(order, status="shipped")

    def _await(self, order, **wanted):
        if not wait_for(lambda: wanted.items() <= self._call("GET", f"/orders/{order}").items(), PATIENCE_S):
            raise TimeoutError(f"order {order} never came to {wanted}")

    def _call(self, method, path, **form):
        with closing(HTTPConnection("127.0.0.1", self._port, timeout=PATIENCE_S)) as connection:
            headers = {"Content-Type": "application/x-www-form-urlencoded"}
            connection.request(method, path, urlencode(form, doseq=True), headers)
            response = connection.getresponse()
            if response.status not in (200, 400):
                raise RuntimeError(f"{method} {path} answered {response.status}")
            return json.load(response)
