"""What really happened, by PySyncObj's callbacks and the kills, and how the verdicts differ from it."""

import json
import time
from collections import defaultdict

DEADLINE_S = 5
LEEWAY_S = 1


def read_lines(path):
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


class History:
    def __init__(self, events):
        self.leaders = {}
        """The term of each process that is a leader now."""
        self.elected = defaultdict(set)
        """By term, the processes that have led it."""
        self.split_terms = set()
        self.vacancies = []
        """The start and the end of each time without a leader."""
        vacant_s = None
        for event in sorted(events, key=lambda event: event["at_s"]):
            self.leaders.pop(event["pid"], None)
            if event["leads"]:
                if event["term"] in self.leaders.values():
                    self.split_terms.add(event["term"])
                self.leaders[event["pid"]] = event["term"]
                self.elected[event["term"]].add(event["pid"])
            if not self.leaders:
                vacant_s = vacant_s or event["at_s"]
            elif vacant_s:
                self.vacancies.append((vacant_s, event["at_s"]))
                vacant_s = None
        if vacant_s:
            self.vacancies.append((vacant_s, time.time()))

    def disagreements(self, verdicts):
        terms, late_s = set(), []
        for each in verdicts:
            if (each["verdict"], each["certain"]) != ("violated", True):
                yield f"{each['property']} is {each['verdict']}: {each['reason']}"
            elif each["property"] == "one_leader":
                terms.add(int(each["key"]))
            else:
                late_s.append(each["time_ns"] / 1e9)
        yield from (f"term {term} had two leaders, which was missed" for term in self.split_terms - terms)
        yield from (
            f"term {term} is said to have had two leaders" for term in terms if len(self.elected[term]) < 2
        )
        for start_s, end_s in self.vacancies:
            if end_s - start_s > DEADLINE_S + LEEWAY_S and not any(start_s < at_s < end_s for at_s in late_s):
                yield f"{end_s - start_s:.1f} s without a leader were missed"
        for at_s in late_s:
            if not any(s + DEADLINE_S - LEEWAY_S < at_s < e + LEEWAY_S for s, e in self.vacancies):
                yield f"a leader is said to have been late at {at_s:.3f}"
