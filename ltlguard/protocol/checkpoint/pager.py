"""Moves the keys of one rule between memory and the store.

The rules:

1. A key is loaded when a change or a message names it, and when it is due: for a search, or to expire.
2. After the batch it is written back, and leaves memory.
3. A key that has something to tell a peer is *busy*. It is written too, but stays. So do all keys of a rule that
   is not open. `max_keys` limits the keys that stay, and due keys wait in the store while half of it is taken.
4. The row of a key that stays is due before `ORIGIN`, by the holder's token. That holder does not ask for it, and
   the next one loads it at once.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from ltlguard.protocol.checkpoint.requests import Commit, Due, KeyRow
from ltlguard.protocol.checkpoint.rows import RowCodec
from ltlguard.protocol.checkpoint.summaries import SummaryLog
from ltlguard.protocol.relay.codec import RuleCodec
from ltlguard.protocol.relay.keys import SWEEPS_PER_EXPIRY
from ltlguard.protocol.relay.pages import KeyState
from ltlguard.protocol.relay.watch import Watch
from ltlguard.protocol.search.history import NEVER, ORIGIN
from ltlguard.protocol.search.search import deadline_ns
from ltlguard.protocol.shapes.local_run import LocalRun
from ltlguard.protocol.v1 import checkpoint_pb2 as pb

PAGE_KEYS = 2000
"""How many due keys one batch loads."""
EXPIRY_GRID_NS = 10**9
"""Keys expire together, at most this much late."""
LOOKS_NS = 0, 7 * 10**9, 15 * 10**9
"""How long after a peer's deadline to look at its key. A peer that went just before it is not absent at once."""


class Pager:
    def __init__(
        self, watch: Watch, codec: RuleCodec, token: int, saved: pb.PagesState, summary: SummaryLog
    ) -> None:
        self._watch, self._codec, self._summary = watch, RowCodec(codec), summary
        self._rule, self._pages = watch.plan.fingerprint, watch.pages
        self._staying_ns = ORIGIN - token
        self._grid_ns = min(EXPIRY_GRID_NS, watch.keys.expiry_ns // SWEEPS_PER_EXPIRY + 1)
        self.live = saved.live
        """How many keys have a run, in memory or not."""
        self._pages.retakes = self._revisited = saved.retakes
        self._due_ns = self._staying_ns
        """No row is due before this."""
        self._rows: dict[str, bool | None] = {}
        """For each key in memory: whether its row has a run, or None if it has no row."""
        self._held: dict[Any, None] = {}
        """The keys that stay only for the sake of an absent node. Nothing says when that ends, so they are polled."""
        self._unchanged: set[str] = set()
        """The finished keys that this batch has loaded only by name. Their rows are right as they are."""
        self._finished = NEVER, NEVER, b""
        """All keys that end in one batch have the same row: when they ended, when it is due, and its data."""
        self._was_open = watch.is_open
        self._now_ns = ORIGIN
        keys = (
            *watch.keys.live,
            *watch.keys.markers,
            *(k for each in watch.outbox.notes.values() for k in each),
        )
        self._changed: dict[Any, None] = dict.fromkeys(keys)
        watch.outbox.changed = self._changed

    @property
    def due_ns(self) -> int:
        """When to load keys that nothing names."""
        is_judged = self._watch.is_open or self._watch.outage.absent
        return max(self._due_ns, ORIGIN) if is_judged and self._room() > 0 else NEVER

    @property
    def unjudged_ns(self) -> int:
        return max(self._due_ns - self._watch.skew_ns, ORIGIN) if self._watch.is_open else NEVER

    def save(self, out: pb.PagesState) -> None:
        out.live, out.retakes, out.expiry_ns = self.live, self._pages.retakes, self._watch.keys.expiry_ns

    def wanted(self, keys: Iterable[str]) -> list[str]:
        """Those of these keys that must be loaded."""
        return [key for key in keys if key not in self._rows and key not in self._changed]

    def due(self, now_ns: int) -> Due | None:
        if self.due_ns > now_ns:
            return None
        return Due(self._rule, self._staying_ns, now_ns, min(self._room(), PAGE_KEYS))

    def page_in(self, named: Iterable[str], rows: Mapping[str, bytes], next_due_ns: int | None) -> None:
        """Before a batch that names these keys. Raises MalformedError."""
        watch = self._watch
        for key, data in rows.items():
            state = self._codec.decode(data)
            self._pages.load(key, state)
            self._rows[key] = has_run = state.run is not None
            if has_run and watch.outage.absent:
                watch.outage.touch(key, ORIGIN)
            elif not (has_run or state.notes) and next_due_ns is None:
                self._unchanged.add(key)
        self._changed.update(dict.fromkeys(rows))
        self._changed.update(dict.fromkeys(named))
        # Keys that only pass through do not count against the limit.
        self._watch.keys.limit = self._watch.rule.max_keys + len(self._changed)
        if next_due_ns is not None:
            self._due_ns = next_due_ns

    def expire(self, now_ns: int) -> None:
        """After the batch's searches."""
        self._now_ns = now_ns
        self._pages.expire(list(self._changed), now_ns)

    def page_out(self, commit: Commit) -> None:
        is_open, keys, outage = self._watch.is_open, self._watch.keys, self._watch.outage
        if is_open and not self._was_open:
            self._changed.update(dict.fromkeys(self._rows))
        elif not is_open and len(self._rows) > 2 * (len(keys.live) + len(keys.markers)) + PAGE_KEYS:
            self._changed.update((key, None) for key in self._rows if key not in keys.live)  # Swept markers.
        self._was_open = is_open
        if self._revisited < self._pages.retakes:
            self._revisited, self._due_ns = self._pages.retakes, min(self._due_ns, ORIGIN)
            commit.revisited.append(self._rule)
        for key in list(islice(self._held, PAGE_KEYS)):
            del self._held[key]
            (self._held if outage.holds(key) else self._changed)[key] = None
        noted = {key for kinds in self._watch.outbox.notes.values() for key in kinds}
        for key in self._changed:
            if (
                is_open
                and key in keys.markers
                and key not in noted
                and not (outage.matters and outage.holds(key))
            ):
                self._write_finished(key, commit)
            else:
                self._write(key, commit, is_open)
        self._changed.clear()
        self._unchanged.clear()
        keys.limit = self._watch.rule.max_keys
        commit.summaries += self._summary.take_rows()

    def peek(self, key: str) -> KeyState | None:
        """The state of a key that is in memory."""
        return self._pages.save(key) if key in self._rows else None

    def decode(self, data: bytes) -> KeyState:
        return self._codec.decode(data)

    def _deadline_look_ns(self, run: LocalRun, now_ns: int) -> int:
        """When to load a key whose deadline runs at another node, in case that node is absent by then."""
        plan, written_ns = self._watch.plan, run.history.entries[-1][0]
        due_ns = deadline_ns(plan, run.step)
        # The step is still to be heard of.
        if due_ns == NEVER and written_ns >= min(run.bounds, default=NEVER):
            due_ns = written_ns + plan.longest_timeout_ns
        looks_ns = (due_ns + after_ns for after_ns in LOOKS_NS) if due_ns < NEVER else ()
        return next((look_ns for look_ns in looks_ns if now_ns < look_ns), NEVER)

    def _room(self) -> int:
        return (self._watch.rule.max_keys + 1) // 2 - len(self._watch.keys.live)

    def _expiry_ns(self, used_ns: int) -> int:
        expires_ns = used_ns + self._watch.keys.expiry_ns
        return expires_ns + -expires_ns % self._grid_ns

    def _write_finished(self, key: str, commit: Commit) -> None:
        """`_write` for most keys: those that are over, and have nothing to tell."""
        ended_ns = self._watch.keys.markers.pop(key)
        self._held.pop(key, None)
        self.live -= bool(self._rows.pop(key, None))
        if key not in self._unchanged:
            if ended_ns != self._finished[0]:
                data = self._codec.encode(KeyState(None, NEVER, ended_ns, {}, 0))
                self._finished = ended_ns, self._expiry_ns(ended_ns), data
            _, due_ns, data = self._finished
            self._due_ns = min(self._due_ns, due_ns)
            commit.rows.append(KeyRow(self._rule, key, due_ns, data))

    def _write(self, key: str, commit: Commit, is_open: bool) -> None:
        watch, state, had_run = self._watch, self._pages.save(key), self._rows.pop(key, None)
        run, wake_ns, ended_ns, notes, _ = state
        if self._held:
            self._held.pop(key, None)
        self.live += (run is not None) - bool(had_run)
        if run is None and ended_ns is None and not notes:
            if had_run is not None:
                commit.deleted.append((self._rule, key))
            return
        stays = not is_open or bool(notes) or watch.outbox.has_handoff(key)
        if not stays and watch.outage.matters and (stays := watch.outage.holds(key)):
            self._held[key] = None
        if stays:
            due_ns, self._rows[key] = self._staying_ns, run is not None
        else:
            self._pages.unload(key)
            due_ns = min(wake_ns, self._expiry_ns(state.used_ns))
            if run and watch.outage.shares:
                due_ns = min(due_ns, watch.memo.apply(self._deadline_look_ns, run, (), (self._now_ns,)))
            if due_ns < self._due_ns:
                self._due_ns = due_ns
        commit.rows.append(KeyRow(self._rule, key, due_ns, self._codec.encode(state)))
