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
from ltlguard.protocol.checkpoint.summaries import SummaryLog
from ltlguard.protocol.relay.codec import RuleCodec
from ltlguard.protocol.relay.keys import SWEEPS_PER_EXPIRY
from ltlguard.protocol.relay.messages import Kind
from ltlguard.protocol.relay.pages import KeyState
from ltlguard.protocol.relay.snapshot import decode_run, encode_run
from ltlguard.protocol.relay.watch import Watch
from ltlguard.protocol.relay.wire import parse
from ltlguard.protocol.search.history import NEVER, ORIGIN
from ltlguard.protocol.search.search import deadline_ns
from ltlguard.protocol.v1 import checkpoint_pb2 as pb

PAGE_KEYS = 2000
"""How many due keys one batch loads."""
EXPIRY_GRID_NS = 10**9
"""Keys expire together, at most this much late."""
NOTICED_NS = 15 * 10**9
"""This long after a node has gone, its peers take it for absent."""


class Pager:
    def __init__(
        self, watch: Watch, codec: RuleCodec, token: int, saved: pb.PagesState, summary: SummaryLog
    ) -> None:
        self._watch, self._codec, self._summary = watch, codec, summary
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
        self._was_open = watch.is_open
        self._now_ns = ORIGIN
        keys = (
            *watch.keys.live,
            *watch.keys.markers,
            *(k for each in watch.outbox.notes.values() for k in each),
        )
        self._changed: dict[str | None, None] = dict.fromkeys(keys)
        watch.outbox.changed = self._changed

    @property
    def due_ns(self) -> int:
        """When to load keys that nothing names."""
        return max(self._due_ns, ORIGIN) if self._watch.is_open and self._room() > 0 else NEVER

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
        for key, data in rows.items():
            state = self.decode(data)
            self._pages.load(key, state)
            self._watch.outage.touch(key, ORIGIN)
            self._rows[key], self._changed[key] = state.run is not None, None
        self._changed.update(dict.fromkeys(named))
        # Keys that only pass through do not count against the limit.
        self._watch.keys.limit = self._watch.rule.max_keys + len(self._changed)
        if next_due_ns is not None:
            self._due_ns = next_due_ns

    def expire(self, now_ns: int) -> None:
        """After the batch's searches."""
        self._now_ns = now_ns
        for key in list(self._changed):
            self._pages.expire(str(key), now_ns)

    def page_out(self, commit: Commit) -> None:
        is_open, keys = self._watch.is_open, self._watch.keys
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
            (self._held if self._watch.outage.holds(key) else self._changed)[key] = None
        for key in self._changed:
            self._write(str(key), commit, is_open)
        self._changed.clear()
        keys.limit = self._watch.rule.max_keys
        commit.summaries += self._summary.take_rows()

    def peek(self, key: str) -> KeyState | None:
        """The state of a key that is in memory."""
        return self._pages.save(key) if key in self._rows else None

    def decode(self, data: bytes) -> KeyState:
        saved = parse(pb.KeyState, data, limit=None)
        run = decode_run(saved.run, self._codec) if saved.HasField("run") else None
        return KeyState(
            run,
            saved.wake_ns[0] if saved.wake_ns else NEVER,
            saved.run.touched_ns + saved.announced,
            saved.ended_ns[0] if saved.ended_ns else None,
            {part: Kind(kind) for part, kind in sorted(saved.notes.items())} if saved.notes else {},
            saved.retakes,
        )

    def _deadline_look_ns(self, state: KeyState) -> int:
        """When to load a key whose deadline runs at another node, in case that node is absent by then."""
        if state.run is None or not self._watch.outage.shares:
            return NEVER
        plan, facts, written_ns = self._watch.plan, state.run.facts, state.run.history.entries[-1][0]
        due_ns = deadline_ns(plan, facts.step)
        if due_ns == NEVER and written_ns >= min(
            facts.bounds, default=NEVER
        ):  # The step is still to be heard of.
            due_ns = written_ns + plan.longest_timeout_ns
        return next(
            (look_ns for look_ns in (due_ns, due_ns + NOTICED_NS) if self._now_ns < look_ns < NEVER), NEVER
        )

    def _room(self) -> int:
        return (self._watch.rule.max_keys + 1) // 2 - len(self._watch.keys.live)

    def _write(self, key: str, commit: Commit, is_open: bool) -> None:
        state, had_run = self._pages.save(key), self._rows.pop(key, None)
        self._held.pop(key, None)
        self.live += (state.run is not None) - bool(had_run)
        if state.is_empty:
            if had_run is not None:
                commit.deleted.append((self._rule, key))
            return
        stays = not is_open or self._pages.is_busy(key)
        if not stays and (stays := self._watch.outage.holds(key)):
            self._held[key] = None
        if not stays:
            expires_ns = state.used_ns + self._watch.keys.expiry_ns
            due_ns = min(
                state.wake_ns, self._deadline_look_ns(state), expires_ns + -expires_ns % self._grid_ns
            )
            self._due_ns = min(self._due_ns, due_ns)
            self._pages.unload(key)
        else:
            due_ns, self._rows[key] = self._staying_ns, state.run is not None
        commit.rows.append(KeyRow(self._rule, key, due_ns, self._encode(state)))

    def _encode(self, state: KeyState) -> bytes:
        out = pb.KeyState()
        if state.run:
            encode_run(state.run, self._codec, out.run)
            out.announced, out.retakes = state.announced_ns - state.run.touched_ns, state.retakes
        if state.wake_ns < NEVER:
            out.wake_ns.append(state.wake_ns)
        if state.ended_ns is not None:
            out.ended_ns.append(state.ended_ns)
        if state.notes:
            out.notes.update(state.notes)
        return out.SerializeToString()
