"""The site on three hosts behind a load balancer: a rolling deploy, partitions, a database crash and a dead host."""

import argparse
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import history
import psycopg
from customers import Customers
from deployment import START_S, STOP_S, Service, wait_for
from network import DATABASE, HUB, Balancer, Host, enter_own_network
from postgres import Postgres
from run import set_up
from week import LAST_S, Week

WEB_PORT, WORKER_PORT = 7461, 7462
CUT_S = 10


class Site(Week):
    """Each event happens while orders are being placed."""

    def __init__(self, stack, deployment, customers, count):
        super().__init__(stack, deployment, customers, count)
        self.postgres = Postgres(stack, DATABASE)
        self.hosts = {host.address: host for host in (Host(stack, number) for number in (1, 2, 3))}
        self.pool = list(self.hosts.values())
        self._http = Balancer("127.0.0.1", deployment.port, self.pool)
        Balancer(HUB, WEB_PORT, self.pool)
        web, worker = deployment.services.pop("web"), deployment.services.pop("worker")
        shared = {
            "LTLGUARD_PEERS": f"web={HUB}:{WEB_PORT},worker={HUB}:{WORKER_PORT}",
            "LTLGUARD_INSECURE": "true",  # This network has no way in.
        }
        variables = {
            "LTLGUARD_LISTEN": f"0.0.0.0:{WEB_PORT}",
            "LTLGUARD_STORE": f"{self.postgres.url}?schema=web",
        }
        command = [word.replace("127.0.0.1", "0.0.0.0") for word in web.command]
        for name, host in self.hosts.items():
            environment = web.environment | shared | variables
            deployment.services[name] = Service(
                name, host.prefix + command, environment, partial(host.answers, WEB_PORT)
            )
        environment = worker.environment | shared | {"LTLGUARD_STORE": f"{self.postgres.url}?schema=worker"}
        is_ready = partial(Host.answers, argparse.Namespace(address=HUB), WORKER_PORT)
        deployment.services["worker"] = Service("worker", worker.command, environment, is_ready)
        for name in [*self.hosts, "worker"]:
            self.new_temporary_directory(name)
        self._all_verdicts, deployment.verdicts = deployment.verdicts, self.verdicts
        self._cut_s = float("inf")

    def verdicts(self):
        """A holder that is cut off cannot note what it has reported, so its successor may repeat that."""
        seen, kept = set(), []
        for each in self._all_verdicts():
            if each["id"] not in seen or each["detected_ns"] / 1e9 < self._cut_s - LAST_S:
                kept.append(each)
            seen.add(each["id"])
        return kept

    def days(self):
        yield "A rolling deploy of all three hosts", self.roll
        yield "The holder's host is cut off from the other two", lambda: self.cut(self.hosts)
        yield "The holder's host is cut off from the database", lambda: self.cut([DATABASE])
        yield "The database crashes, and is back after 5 s", self.crash_database
        yield "The holder's host is cut off from everything", lambda: self.lose_host(dies=False)
        yield "The holder's host dies", lambda: self.lose_host(dies=True)

    def amid_orders(self, event):
        with ThreadPoolExecutor(1) as pool:
            happening = pool.submit(event)
            while not happening.done():
                self._customers.plain()
            happening.result()

    def roll(self):
        for name in sorted(self.hosts, key=self._holder().__ne__):
            self._drain(self.hosts[name])
            self.deploy(name)
            self.pool.append(self.hosts[name])

    def cut(self, addresses):
        host = self.hosts[self._holder()]
        self._cut_s = min(self._cut_s, time.time())
        host.cut(set(addresses) - {host.address})
        time.sleep(CUT_S)
        host.heal()

    def crash_database(self):
        self.postgres.crash()
        time.sleep(5)
        self.postgres.start()

    def lose_host(self, dies):
        self._drain(host := self.hosts[self._holder()])
        host.cut({*self.hosts, HUB, DATABASE} - {host.address})
        lost_s = time.time()
        if dies:
            self._deployment.services[host.address].kill()
        time.sleep(1.5 * CUT_S)
        host.heal()
        if dies:
            self._start(host.address)
        self.kills.append((lost_s, lost_s + CUT_S))
        self._await_row(f"SELECT 1 FROM web.ltlguard_replicas WHERE address LIKE '{host.address}:%'")
        # The holder reads the rows once a second. What the host wrote before that would be lost.
        time.sleep(2)
        self.pool.append(host)

    def longest_delay_s(self, since_s, until_s):
        """Of the verdicts on payments of that time."""
        verdicts = [each for each in self._deployment.verdicts() if each["property"] == "paid_before_shipped"]
        inside = [each for each in verdicts if each["key"] and since_s <= each["time_ns"] / 1e9 < until_s]
        return max(each["detected_ns"] - each["time_ns"] for each in inside) / 1e9

    def _holder(self):
        """The IP address of the host that holds the node."""
        [address] = self._await_row("SELECT address FROM web.ltlguard_node WHERE holder IS NOT NULL")
        return address.rpartition(":")[0]

    def _await_row(self, statement):
        with psycopg.connect(self.postgres.url, autocommit=True) as connection:
            wait_for(lambda: connection.execute(statement).fetchone(), START_S)
            return connection.execute(statement).fetchone()

    def _drain(self, host):
        self.pool.remove(host)
        wait_for(lambda: not self._http.is_using(host), STOP_S)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--orders", type=int, default=20, help="how many to place after each event (default: 20)"
    )
    options = parser.parse_args()
    enter_own_network()
    with ExitStack() as stack:
        *_, deployment = set_up(stack, None)
        customers = Customers(deployment.port, history.begin())
        site, spans = Site(stack, deployment, customers, options.orders), {}
        with deployment:
            for title, event in site.days():
                print(title, flush=True)
                since_s = time.time()
                site.live_through(partial(site.amid_orders, event))
                spans[title] = since_s, time.time()
            status = site.score()
        print("\nThe longest delay of a verdict:")
        for title, span in spans.items():
            print(f"{site.longest_delay_s(*span):6.1f} s  {title}")
    return status


if __name__ == "__main__":
    sys.exit(main())
