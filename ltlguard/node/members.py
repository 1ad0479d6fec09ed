"""How the processes of one node on one host find each other: a private directory of locked files.

    holder      locked by the process that holds the monitor; says whose worker it is, when it ended and whether
                other hosts fed it; changes whenever a process joins, so that the holder notices without a system call
    TIME-PID.m  one for each process, locked while it lives; says what its death would lose, and its id
    PID.s       one for each server whose worker has held the node
    socket      where the holder listens
    legacy      the snapshot that the last holder left for its successor
    unstored    a holder has refused the node's store, which therefore lacks what was written since

A process joins before it stamps its first change, and the holder looks after it has read its clock. So the holder
never vouches for an instant at which an unknown process could have written. A parent joins for the child of its fork.
"""

from __future__ import annotations

import mmap
import os
from collections import deque
from contextlib import suppress
from pathlib import Path

from ltlguard.node.directory import Directory, is_locked, try_lock
from ltlguard.protocol.workers.feeder import Delivery
from ltlguard.protocol.workers.takeover import LastHolder, Predecessor, goes_on
from ltlguard.transport.descriptors import Claim, keep_for_ever

_HELD, _JOINS, _HOLDER_BYTES = 0, slice(8, 16), 24
_OWNER, _ENDED = slice(1, 8), slice(16, 24)
_PID, _MEMBER_BYTES = slice(1, 8), 8
_ALONE, _WITH_REMOTE = 1, 2
MAX_REAPED = 1000


class Group:
    """This process's membership. Raises OSError where the host cannot support it."""

    def __init__(self, directory: Directory, joined_ns: int) -> None:
        self._files = directory
        self.member = f"{joined_ns}-{os.getpid()}.m"
        self.reaped: deque[str] = deque(maxlen=MAX_REAPED)
        """The latest members whose files `reap` found unlocked."""
        try:
            self._holder_fd, self._holder = _map(directory.open("holder"), _HOLDER_BYTES)
            # The file gets its name only once it is locked, or it would pass for that of a dead process.
            self._own_fd, self._own = _map(directory.open(draft := f"{self.member}.new"), _MEMBER_BYTES)
            self.sign()
            try_lock(self._own_fd)
            (self._directory / draft).rename(self._directory / self.member)
        except OSError:
            directory.close()
            raise
        self._holder[_JOINS] = os.urandom(8)
        self._joins_seen = b""
        self._claims = Claim(self._holder_fd), Claim(self._own_fd)

    @classmethod
    def join(cls, name: str, joined_ns: int) -> Group:
        with Directory.entered(name) as directory:
            return cls(directory, joined_ns)

    @property
    def _directory(self) -> Path:
        return self._files.path

    @property
    def socket_path(self) -> Path:
        return self._directory / "socket"

    def enrol_child(self, joined_ns: int) -> Group:
        """A membership for the child of a fork to `sign`, and for this process to `disown` after it."""
        return Group(self._files.copy(), joined_ns)

    def sign(self) -> None:
        self._own[_PID] = os.getpid().to_bytes(7)

    def process_id(self, member: str) -> int | None:
        try:
            return int.from_bytes((self._directory / member).read_bytes()[_PID])
        except OSError:
            return None

    def mark(self, delivery: Delivery) -> None:
        self._own[0] = delivery

    def try_hold(self) -> bool:
        return try_lock(self._holder_fd)

    def is_intact(self) -> bool:
        """False once the host has closed the files, and with them this process's locks."""
        return self._own_fd >= 0 and all(claim.holds() for claim in self._claims)

    def begin_holding(self, owner: int, had_holder: bool) -> Predecessor | None:
        """The earlier holder that this one goes on from. `owner` is the server that it is a worker of, or 0."""
        path = self._directory / "legacy"
        snapshot = path.read_bytes() if path.exists() else None
        shares_server = self._files.has_server() or bool(owner and self._holder[_OWNER] == owner.to_bytes(7))
        last = (
            LastHolder(shares_server, int.from_bytes(self._holder[_ENDED])) if self._holder[_HELD] else None
        )
        first_ns = min(map(joined_ns, [self.member, *self.living()]))
        is_successor = goes_on(last, joined_ns(self.member), first_ns, had_holder=had_holder)
        if owner:
            self.note_server(owner)
        path.unlink(missing_ok=True)
        had_remote = is_successor and self._holder[_HELD] == _WITH_REMOTE
        self._holder[_HELD] = _WITH_REMOTE if had_remote else _ALONE
        self._holder[_OWNER], self._holder[_ENDED] = owner.to_bytes(7), bytes(8)
        return Predecessor(snapshot if last else None, had_remote) if is_successor else None

    def note_remote_member(self) -> None:
        """Tell later holders that processes on other hosts feed this node."""
        self._holder[_HELD] = _WITH_REMOTE

    def note_unstored(self) -> None:
        """Tell the next holder that has the store, even one of a later run of the service."""
        with suppress(OSError):
            self._files.write("unstored", b"")

    def take_unstored(self) -> bool:
        try:
            (self._directory / "unstored").unlink()
        except OSError:
            return False
        return True

    def note_server(self, pid: int) -> None:
        """The service goes on for as long as this process lives."""
        with suppress(OSError):
            self._files.note_server(pid)

    def end_holding(self, snapshot: bytes | None, now_ns: int) -> None:
        """Without a snapshot, a process that lives by now goes on as after a crash."""
        if snapshot is not None:
            with suppress(OSError):
                self._files.write("legacy", snapshot)
        self._holder[_ENDED] = now_ns.to_bytes(8)

    def release(self) -> None:
        import fcntl

        if self.is_intact():
            fcntl.flock(self._holder_fd, fcntl.LOCK_UN)

    def news(self) -> list[str]:
        """`others`, if a process has joined since the last call that returned."""
        joins = bytes(self._holder[_JOINS])
        members = self.others() if joins != self._joins_seen else []
        self._joins_seen = joins
        return members

    def others(self) -> list[str]:
        try:
            return [
                name for name in os.listdir(self._directory) if name.endswith(".m") and name != self.member
            ]
        except FileNotFoundError:
            return []

    def living(self) -> list[str]:
        return [member for member in self.others() if is_locked(self._directory / member)]

    def reap(self, member: str) -> Delivery | None:
        """None while the process may live. Otherwise where its changes were when it died."""
        path = self._directory / member
        try:
            if is_locked(path):
                return None
            delivery = Delivery(path.read_bytes()[0])
            path.unlink(missing_ok=True)
            self.reaped.append(member)
        except FileNotFoundError:
            return Delivery.APPLIED
        except OSError:  # The host is out of descriptors, for now.
            return None
        return delivery

    def leave(self, *, has_store: bool = False) -> None:
        """A process with unapplied changes leaves its file for the holder to find: with a store, even a later one."""
        if self._own_fd < 0:
            return
        has_successor = any(self._holder[_OWNER]) or any(
            os.path.exists(self._directory / name) for name in ("legacy", "unstored")
        )
        if self._own[0] == Delivery.APPLIED:
            with suppress(OSError):
                (self._directory / self.member).unlink()
        else:
            has_successor |= has_store
        self.disown()
        if not has_successor:
            with suppress(OSError):
                self._files.remove_if_unused()

    def disown(self) -> None:
        """Let go of the files. In the child of a fork this leaves the parent's locks in place."""
        maps = [each for each in (self._own, self._holder) if isinstance(each, mmap.mmap)]
        self._own, self._holder = bytearray(_MEMBER_BYTES), bytearray(_HOLDER_BYTES)
        if self.is_intact():
            for mapped in maps:
                mapped.close()
            os.close(self._own_fd)
            os.close(self._holder_fd)
        elif maps:
            keep_for_ever(maps)  # A map has a descriptor of its own, and would close that number.
        self._files.close()
        self._own_fd = self._holder_fd = -1


def joined_ns(member: str) -> int:
    return int(member.partition("-")[0])


def _map(descriptor: int, size: int) -> tuple[int, mmap.mmap | bytearray]:
    try:
        if os.fstat(descriptor).st_size < size:
            # Takes the space now: a full disk must not fault a later write.
            os.pwrite(descriptor, b"\0", size - 1)
        return descriptor, mmap.mmap(descriptor, size)
    except OSError:
        os.close(descriptor)
        raise
