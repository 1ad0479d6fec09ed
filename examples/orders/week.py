"""A week in two minutes: deploys, an outage and kill -9, with a store for each node. Orders are open throughout."""

import argparse
import sys
import tempfile
import time
from contextlib import ExitStack
from urllib.parse import quote, urlencode

import history
from customers import Customers
from deployment import HERE, STOP_S, is_listening, wait_for
from run import SETTLE_S, add_postgres, set_up

NODES = ("web", "worker")
LAST_S = 1
"""An order with an event this shortly before a kill may be missed."""
LEASE_S = 8
"""With PostgreSQL a killed node might be a replica that is cut off and still writes, until its lease runs out."""


class Week:
    def __init__(self, stack, deployment, customers, count):
        self._stack, self._deployment, self._customers, self._count = stack, deployment, customers, count
        self.kills = []
        """When each happened, and when its node was back."""

    def days(self):
        yield "Monday: the worker is deployed", lambda: self.deploy("worker")
        yield "Tuesday: the site is deployed", lambda: self.deploy("web")
        yield "Wednesday: both are deployed at once", lambda: self.deploy(*NODES)
        yield "Thursday: one rule changes", self.change_rule
        yield "Friday: the worker is down past the deadline", self.outage
        yield "Saturday: kill -9 the worker", lambda: self.kill("worker")
        yield "Sunday: kill -9 the site", lambda: self.kill("web")

    def live_through(self, event):
        """Some orders are placed before the event and go on after it. Others come and go after it."""
        finish = self._customers.leave_open()
        event()
        finish()
        self._customers.place(self._count, seed=len(self._customers.planted))

    def deploy(self, *nodes, meanwhile=lambda: None):
        for node in nodes:
            self._deployment.services[node].stop()
        meanwhile()
        self._start(*nodes)

    def change_rule(self):
        """The nodes get the new spec one after the other."""
        spec = self._deployment.verdict_file.with_name("changed.toml")
        old, new = "worker.charged at most once", "worker.charged at most 1 times in 30d"
        spec.write_text((HERE / "ltlguard.toml").read_text().replace(old, new))
        for node in NODES:
            self._deployment.services[node].environment["LTLGUARD_SPEC"] = str(spec)
            self.deploy(node)

    def outage(self):
        def pay_in_vain():
            self._customers.pay_and_leave(5)
            time.sleep(history.DEADLINE_S + 2 * history.LEEWAY_S)

        self.deploy("worker", meanwhile=pay_in_vain)

    def kill(self, node):
        time.sleep(LAST_S)  # The open orders are no longer of the last second.
        self._customers.pay_and_leave(5)
        killed_s = time.time()
        self._deployment.services[node].kill()
        if node == "web":  # Its workers take a moment to die.
            wait_for(lambda: not is_listening(self._deployment.port), STOP_S)
        self._start(node)
        is_replica = self._deployment.services[node].environment["LTLGUARD_STORE"].startswith("postgresql:")
        self.kills.append((killed_s, max(time.time(), killed_s + LEASE_S * is_replica)))

    def new_temporary_directory(self, node):
        directory = self._stack.enter_context(tempfile.TemporaryDirectory())
        self._deployment.services[node].environment["TMPDIR"] = directory

    def problems(self):
        """How the verdicts differ from the history, beyond what a kill excuses."""
        truth, orders = history.truth(), history.read()
        verdicts, kept = self._deployment.verdicts(), []
        first_kill_ns = self.kills[0][0] * 1e9 if self.kills else float("inf")
        for index, verdict in enumerate(verdicts):
            if verdict["detected_ns"] > first_kill_ns - LAST_S * 1e9 and verdict in verdicts[:index]:
                continue  # A kill may repeat a report.
            order, at_s = int(verdict["key"] or 0), verdict["detected_ns"] / 1e9
            created_s = orders[order][0][1] if order in orders else 0
            if verdict["certain"] or not any(created_s < back_s and at_s > s for s, back_s in self.kills):
                kept.append(verdict)
            elif verdict["verdict"] == "violated" and truth.get((verdict["property"], order)):
                kept.append(verdict | {"certain": True})
        for rule, order in list(truth):
            is_last = any(
                s - LAST_S <= at_s <= s + LAST_S for _, at_s in orders[order] for s, _ in self.kills
            )
            if is_last and truth[rule, order]:
                truth[rule, order] = None
        return list(history.disagreements(truth, kept))

    def score(self):
        """Wait for the last verdicts, and print how they compare with the history. Returns the exit status."""

        def is_settled():
            truth = history.truth()
            return all(truth.get(fault) for fault in self._customers.planted) and not self.problems()

        wait_for(is_settled, SETTLE_S)
        if problems := self.problems():
            print("\nltlguard and the database's history disagree:", *problems, sep="\n")
            return 1
        truth = history.truth()
        violations = {
            each["id"]: each for each in self._deployment.verdicts() if each["verdict"] == "violated"
        }
        count, certain = (
            len({order for _, order in truth}),
            sum(each["certain"] for each in violations.values()),
        )
        print(
            f"\nThe history of {count} orders has {sum(map(bool, truth.values()))} violations. "
            f"ltlguard reported {certain} as certain, and {len(violations) - certain} as not certain because of a kill."
        )
        return 0

    def _start(self, *nodes):
        for node in nodes:
            self.new_temporary_directory(node)
            self._deployment.services[node].start()
        for node in nodes:
            self._deployment.services[node].wait_until_ready()


def store_of(stack, node, directory, database):
    """A file, or a schema beside the application's."""
    if "sqlite" in database["ENGINE"]:
        return str(directory / f"{node}.db")
    import psycopg

    options = dict(database["OPTIONS"])
    schema = f"{options.pop('options').rpartition('=')[2]}_{node}"
    admin = stack.enter_context(psycopg.connect(**options, autocommit=True))
    stack.callback(admin.execute, f"DROP SCHEMA IF EXISTS {schema} CASCADE")
    return f"postgresql://?{urlencode(options | {'schema': schema}, quote_via=quote)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", type=int, default=30, help="how many to place each day (default: 30)")
    add_postgres(parser)
    options = parser.parse_args()
    with ExitStack() as stack:
        directory, database, deployment = set_up(stack, options.postgres)
        customers = Customers(deployment.port, history.begin())
        week = Week(stack, deployment, customers, options.orders)
        for node in NODES:
            week.new_temporary_directory(node)
            deployment.services[node].environment["LTLGUARD_STORE"] = store_of(
                stack, node, directory, database
            )
        with deployment:
            for title, event in week.days():
                print(title, flush=True)
                week.live_through(event)
            return week.score()


if __name__ == "__main__":
    sys.exit(main())
