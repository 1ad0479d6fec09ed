"""One drone of `ltlguard demo`: a process that obeys lines on standard input, and answers each in JSON."""

from __future__ import annotations

import json
import sys
from dataclasses import replace

import ltlguard
from ltlguard.protocol.report import Report
from ltlguard.protocol.timeline import timeline
from ltlguard.runtime import lifecycle

MEETING_S = 30.0


class Drone:
    arrived = ltlguard.Proposition(False)


def main() -> None:
    drone = Drone()
    reports: list[Report] = []
    ltlguard.on_verdict(reports.append)
    agent = lifecycle.agent()
    if agent is None or agent.thread is None or not ltlguard.flush(MEETING_S):
        sys.exit("the drones could not reach each other")
    for line in sys.stdin:
        order = json.loads(line)
        drone.arrived = order.get("arrived", drone.arrived)
        health = agent.thread.health()
        answer = {
            "packets": health.packets_sent,
            "bytes": health.bytes_sent,
            "messages": {kind: count for (_, kind), count in health.messages_sent.items()},
            "verdicts": [_describe(report, order["start_ns"]) for report in reports],
        }
        print(json.dumps(answer), flush=True)


def _describe(report: Report, start_ns: int) -> dict[str, object]:
    def since_start_ns(time_ns: int) -> int:
        return round(time_ns - start_ns, -7)

    witness = tuple(replace(step, time_ns=since_start_ns(step.time_ns)) for step in report.witness)
    shown = replace(report, property="mission", time_ns=since_start_ns(report.time_ns), witness=witness)
    return {
        "verdict": report.verdict,
        "node": report.node,
        "delay_ns": report.detected_ns - report.time_ns,
        "timeline": timeline(shown),
    }
