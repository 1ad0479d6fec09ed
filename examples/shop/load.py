"""Place orders, and work out without ltlguard which of them broke a rule."""

import json
import os
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from http.client import HTTPConnection

DEADLINE_NS = 2 * 10**9


@dataclass
class Order:
    id: int
    trace_id: str
    paid_ns: list[int]
    """The clock just before and just after the write."""
    shipped_ns: list[int]

    def broke(self, rule):
        """True or False, or None if the two writes were too close to the limit to tell from outside."""
        least_ns, most_ns = self.shipped_ns[0] - self.paid_ns[1], self.shipped_ns[1] - self.paid_ns[0]
        if rule == "paid_before_shipped":
            answers = {least_ns < 0, most_ns < 0}
        else:
            answers = {least_ns > DEADLINE_NS, most_ns > DEADLINE_NS}
        return answers.pop() if len(answers) == 1 else None


def place_orders(port, ids, customers=16, odd_share=0.02):
    """About `odd_share` of the orders pay with a slow card, and as many buy something slow to pack."""

    def place(order_id):
        luck = random.Random(order_id).random()
        card = "foreign" if luck < odd_share else "debit"
        item = "piano" if luck > 1 - odd_share else "book"
        trace_id = os.urandom(16).hex()
        headers = {"traceparent": f"00-{trace_id}-{os.urandom(8).hex()}-01"}
        with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
            connection.request("POST", f"/orders/{order_id}?card={card}&item={item}", headers=headers)
            response = connection.getresponse()
            if response.status != 200:
                raise RuntimeError(f"order {order_id} failed with status {response.status}")
            return Order(order_id, trace_id, **json.load(response))

    with ThreadPoolExecutor(customers) as pool:
        return list(pool.map(place, ids))
