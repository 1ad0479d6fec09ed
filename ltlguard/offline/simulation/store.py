"""A store in memory that answers as `store.Store` does, and that can be slow, down, full or set back."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from ltlguard.protocol.checkpoint.requests import Checkpoint, Commit, Reply, Request, SummaryRow
from ltlguard.protocol.search.history import NEVER, ORIGIN

LEASE_NS = 2_500_000_000


@dataclass
class Contents:
    token: int = 0
    batch: int = 0
    holder: str | None = None
    state: bytes = b""
    rows: dict[tuple[int, str], tuple[int, bytes]] = field(default_factory=dict)
    """By rule and key: when it is due, and its data."""
    summaries: list[SummaryRow] = field(default_factory=list)

    def copy(self) -> Contents:
        return replace(self, rows=dict(self.rows), summaries=list(self.summaries))


class SimulatedStore:
    def __init__(self) -> None:
        self.contents = Contents()
        self.down_until_ns = self.full_until_ns = self.slow_until_ns = 0
        self.expires_ns = NEVER
        """When the lease ends. A holder that lives keeps renewing it."""

    def is_able(self, now_ns: int, *, writes: bool) -> bool:
        return now_ns >= max(self.down_until_ns, self.full_until_ns if writes else 0)

    def claim(self, member: str, dead: Collection[str], now_ns: int) -> Checkpoint | None:
        """None while another process has the lease."""
        contents = self.contents
        if contents.holder not in (None, member, *dead) and now_ns < self.expires_ns:
            return None
        was_given_up, contents.holder, self.expires_ns = contents.holder is None, member, NEVER
        contents.token += 1
        return Checkpoint(contents.token, contents.state, sorted(contents.summaries), was_given_up)

    def run(self, request: Request) -> Reply:
        if request.commit:
            self._commit(request.commit)
        rows, reply = self.contents.rows, Reply()
        for rule, keys in request.keys.items():
            reply.rows[rule] = {key: rows[rule, key][1] for key in keys if (rule, key) in rows}
        for rule, after_ns, until_ns, limit in request.due:
            later = sorted(
                (ns, key, data) for (of, key), (ns, data) in rows.items() if of == rule and ns > after_ns
            )
            due = [row for row in later if row[0] <= until_ns][:limit]
            reply.rows.setdefault(rule, {}).update((key, data) for _, key, data in due)
            rest = later[len(due) :] if len(due) < limit else later
            reply.next_due_ns[rule] = rest[0][0] if rest else NEVER
        return reply

    def _commit(self, commit: Commit) -> None:
        contents = self.contents
        contents.batch += 1
        contents.state, contents.holder = commit.state, None if commit.is_last else contents.holder
        for (rule, key), (due_ns, data) in list(contents.rows.items()):
            if rule in commit.dropped or (rule, key) in commit.deleted:
                del contents.rows[rule, key]
            elif rule in commit.revisited:
                contents.rows[rule, key] = min(due_ns, ORIGIN), data
        contents.rows |= {(row.rule, row.key): (row.due_ns, row.data) for row in commit.rows}
        contents.summaries = [row for row in contents.summaries if row.rule not in commit.dropped]
        for new in commit.summaries:
            kept = [row for row in contents.summaries if row.rule != new.rule or row.number < new.number]
            contents.summaries = [*kept, new]
