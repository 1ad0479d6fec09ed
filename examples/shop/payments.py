"""The payment service. Its checkout has a race."""

import asyncio
import os
import time
from dataclasses import dataclass

import httpx
from opentelemetry.propagate import inject
from tracing import traced_app

from ltlguard import proposition

BANK_S = {"debit": 0.002, "foreign": 1.5}

app = traced_app("payments")
# A new connection for each call spreads the calls over shipping's workers.
shipping = httpx.AsyncClient(
    base_url=os.environ["SHIPPING_URL"],
    limits=httpx.Limits(max_keepalive_connections=0),
    timeout=30,
    trust_env=False,
)


@proposition("paid", key="id")
@dataclass
class Payment:
    id: int
    paid: bool = False


@app.post("/orders/{order_id}")
async def check_out(order_id: int, card: str, item: str):
    # The planted race: to save time, shipping starts before the bank has answered. It usually answers first.
    paid, shipped = await asyncio.gather(charge(Payment(order_id), card), request_shipping(order_id, item))
    return {"paid_ns": paid, "shipped_ns": shipped}


async def charge(payment, card):
    await asyncio.sleep(BANK_S[card])
    before_ns = time.time_ns()
    payment.paid = True
    return before_ns, time.time_ns()  # Only so that the load script can check ltlguard's findings.


async def request_shipping(order_id, item):
    headers = {}
    inject(headers)
    response = await shipping.post(f"/parcels/{order_id}", params={"item": item}, headers=headers)
    return response.raise_for_status().json()
