"""What the tests of commits expect."""

from ltlguard.changes import LOST

GAP = [{LOST: None}, {LOST: None}]


def born(*ids, **truths):
    """The letters of new orders: the pulse with their first truths, and its end."""
    truths = {"created": True, "paid": False, "shipped": False} | truths
    return [
        {f"{name}:{id}": truth for id in ids for name, truth in truths.items()},
        {f"created:{id}": False for id in ids},
    ]


def pulsed(*slots):
    return [dict.fromkeys(slots, True), dict.fromkeys(slots, False)]


def queries(engine):
    return [sql for sql in engine.sent if sql.startswith("SELECT")]
