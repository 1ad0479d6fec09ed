"""The shipping service. Some items take it too long."""

import asyncio
import time
from dataclasses import dataclass

from tracing import traced_app

from ltlguard import proposition

PACKING_S = {"book": 0.02, "piano": 3.0}

app = traced_app("shipping")


@proposition("shipped", attr="status", when=lambda status: status == "shipped", key="order_id")
@dataclass
class Parcel:
    order_id: int
    status: str = "packing"


@app.post("/parcels/{order_id}")
async def ship(order_id: int, item: str):
    parcel = Parcel(order_id)
    await asyncio.sleep(PACKING_S[item])
    before_ns = time.time_ns()
    parcel.status = "shipped"
    return before_ns, time.time_ns()  # Only so that the load script can check ltlguard's findings.
