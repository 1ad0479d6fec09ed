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
    "shop_charge": "{0}.order_id, NULL, NULL, CAST({0}.id AS text), NULL, NULL",
}


def keep_history(run, on_sqlite):
    """`run` executes SQL. On SQLite, each connection needs a function `tx()` that numbers its transactions."""
    run(
        f"CREATE TABLE history (n {'integer' if on_sqlite else 'serial'} PRIMARY KEY, tx bigint, what text, "
        "id int, ref text, paid boolean, status text, total int, customer int)"
    )
    for (table, columns), event in itertools.product(LOGGED.items(), ("INSERT", "UPDATE", "DELETE")):
        name, tx = f"{table}_{event}".lower(), "tx()" if on_sqlite else "txid_current()"
        log = (
            "INSERT INTO history (tx, what, id, ref, paid, status, total, customer) "
            f"VALUES ({tx}, '{name}', {columns.format('OLD' if event == 'DELETE' else 'NEW')});"
        )
        if not on_sqlite:
            run(
                f"CREATE FUNCTION {name}() RETURNS trigger AS $$ BEGIN {log} RETURN NULL; END $$ LANGUAGE plpgsql"
            )
        action = f"BEGIN {log} END" if on_sqlite else f"EXECUTE FUNCTION {name}()"
        run(f"CREATE TRIGGER {name} AFTER {event} ON {table} FOR EACH ROW {action}")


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
    assert [report for report in reports if report.verdict != "violated" or not report.certain] == []
    history = fetch("SELECT id, tx, what, ref, paid, status, total, customer FROM history ORDER BY n")
    found, real = Counter((report.property, report.key) for report in reports), violations_in(history)
    assert {"false": found - real, "missed": real - found} == {"false": {}, "missed": {}}
    print(f"{real.total()} violations in {len(history)} writes")
