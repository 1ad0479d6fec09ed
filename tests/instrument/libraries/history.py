"""Score the verdicts on random ORM work against a history that the database's triggers write.

`RANDOM_WORK_SEEDS=50 pytest` runs more of it.
"""

import itertools
import os
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor

from ltlguard import testing

SEEDS = range(int(os.environ.get("RANDOM_WORK_SEEDS", "1")))
RULES = {
    "paid_before_shipped": "!shipped W paid",
    "stays_paid": "G(paid -> G paid)",
    **{f"never_{name}": f"G !{name}" for name in ("paid", "shipped", "risky", "owned")},
    **{f"never_{name}": f"G !{name}" for name in ("created", "deleted", "charged", "refunded")},
}
LOGGED = {
    "shop_order": "{0}.id, {0}.ref, {0}.paid, {0}.status, {0}.total, {0}.customer_id",
    "shop_charge": "{0}.order_id, NULL, NULL, CAST({0}.id AS char(36)), NULL, NULL",
}
CASCADES = {
    "shop_order": "'shop_charge_delete', order_id, NULL, NULL, id, NULL, NULL FROM shop_charge WHERE order_id",
    "shop_customer": "'shop_order_update', id, ref, paid, status, total, NULL FROM shop_order WHERE customer_id",
}
"""What a delete from each table does to other rows. MySQL fires no trigger for that."""


def keep_history(run, vendor):
    """`run` executes SQL. A connection numbers its transactions: by a function `tx()` on SQLite, in `@tx` on MySQL."""
    run(
        f"CREATE TABLE history (n {'integer' if vendor == 'sqlite' else 'serial'} PRIMARY KEY, tx bigint, "
        "what text, id int, ref text, paid boolean, status text, total int, customer int)"
    )
    tx = {"sqlite": "tx()", "postgresql": "txid_current()", "mysql": "@tx"}[vendor]
    insert = "INSERT INTO history (tx, what, id, ref, paid, status, total, customer)"
    for (table, columns), event in itertools.product(LOGGED.items(), ("INSERT", "UPDATE", "DELETE")):
        name = f"{table}_{event}".lower()
        log = f"{insert} VALUES ({tx}, '{name}', {columns.format('OLD' if event == 'DELETE' else 'NEW')});"
        action = f"BEGIN {log} END"
        if vendor == "postgresql":
            run(
                f"CREATE FUNCTION {name}() RETURNS trigger AS $$ BEGIN {log} RETURN NULL; END $$ LANGUAGE plpgsql"
            )
            action = f"EXECUTE FUNCTION {name}()"
        run(f"CREATE TRIGGER {name} AFTER {event} ON {table} FOR EACH ROW {action}")
    for table, rows in CASCADES.items() if vendor == "mysql" else ():
        log = f"{insert} SELECT {tx}, {rows} = OLD.id FOR UPDATE"
        run(f"CREATE TRIGGER {table}_cascade BEFORE DELETE ON {table} FOR EACH ROW {log}")


def violations_in(history):
    transactions, charges, found = defaultdict(dict), defaultdict(list), Counter()
    for key, tx, what, *row in history:
        if what.startswith("shop_order"):
            transactions[str(key)].setdefault(tx, []).append((what, *row))
        else:
            charges[str(key), row[2], tx].append(what)
    for key, events in transactions.items():
        states = []
        for rows in events.values():
            is_new, is_gone = rows[0][0].endswith("insert"), rows[-1][0].endswith("delete")
            found["never_created", key] += is_new and not is_gone
            found["never_deleted", key] += is_gone and not is_new
            if not is_gone:
                _, _, paid, status, total, customer = rows[-1]
                risky = total > 100 and not paid
                states.append(
                    {"paid": paid, "shipped": status == "shipped", "risky": risky, "owned": customer}
                )
        for name in ("paid", "shipped", "risky", "owned"):
            found[f"never_{name}", key] = sum(
                truth for truth, _ in itertools.groupby(bool(s[name]) for s in states)
            )
        unpaid = itertools.takewhile(lambda state: not state["paid"], states)
        found["paid_before_shipped", key] = int(any(state["shipped"] for state in unpaid))
        since_paid = itertools.dropwhile(lambda state: not state["paid"], states)
        found["stays_paid", key] = int(not all(state["paid"] for state in since_paid))
    for (key, _, _), events in charges.items():
        found["never_charged", key] += events == ["shop_charge_insert"]
        found["never_refunded", key] += events == ["shop_charge_delete"]
    return +found


def assert_verdicts_match(workers, fetch, tmp_path):
    """Run each worker in a thread. `fetch` gives the rows of a query."""
    spec = tmp_path / "spec.toml"
    spec.write_text(
        "".join(
            f'[properties.{name}]\nformula = "{formula}"\nper_key = true\nstarts = "created"\n'
            f"repeat = {str(name.startswith('never')).lower()}\n"
            for name, formula in RULES.items()
        )
    )
    with testing.monitor(spec=spec, expect="violated") as monitor, ThreadPoolExecutor(len(workers)) as pool:
        for done in [pool.submit(worker) for worker in workers]:
            done.result()

    reports = [report for report in monitor.verdicts if report.verdict != "satisfied"]
    doubts = [report for report in reports if report.verdict != "violated" or not report.certain]
    assert not doubts, doubts[:3]
    history = fetch("SELECT id, tx, what, ref, paid, status, total, customer FROM history ORDER BY n")
    found, real = Counter((report.property, report.key) for report in reports), violations_in(history)
    assert found == real, f"false: {found - real}, missed: {real - found}"
    print(f"{real.total()} violations in {len(history)} writes")
