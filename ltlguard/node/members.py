"""How the processes of one node on one host find each other: a private directory of locked files.

    holder      locked by the process that holds the monitor; says whose worker it is and when it ended,
                and changes whenever a process joins, so that the holder notices without a system call
    TIME-PID.m  one for each process, locked while it lives; says what its death would lose, and its id
    socket      where the holder listens
    legacy      the snapshot that the last holder left for its successor

A process joins before it stamps its first change, and the holder looks after it has read its clock. So the holder
never vouches for an instant at which an unknown process could have written. A parent joins for the child of its fork.
"""

from __future__ import annotations

import mmap
import os
import shutil
import stat
import tempfile
import time
from contextlib import suppress
from enum import IntEnum
from pathlib import Path

from ltlguard.transport.descriptors import Claim

_HELD, _JOINS, _HOLDER_BYTES = 0, slice(8, 16), 24
_OWNER, _ENDED = slice(1, 8), slice(16, 24)
_PID, _MEMBER_BYTES = slice(1, 8), 8
STALE_S = 600
"""A directory that no process holds is removed after this long."""


class Delivery(IntEnum):
    """Where a process's latest changes are."""

    APPLIED = 0
    UNSENT = 1
    SENT = 2
    """Safe only as long as the holder that they were sent to stays."""


class Group:
    """This process's membership. Raises OSError where the host cannot support it."""

    def __init__(self, directory: Path, joined_ns: int) -> None:
        self._directory = directory
        self.socket_path = self._directory / "socket"
        self.member = f"{joined_ns}-{os.getpid()}.m"
        # While anyone has the root's lock shared, no directory in it is removed.
        with _Locked(directory.parent, shared=True):
            self._directory.mkdir(exist_ok=True)
            self._holder_fd, self._holder = _map(self._directory / "holder", _HOLDER_BYTES)
            # The file gets its name only once it is locked, or it would pass for that of a dead process.
            self._own_fd, self._own = _map(draft := self._directory / f"{self.member}.new", _MEMBER_BYTES)
            self.sign()
            _try_lock(self._own_fd)
            draft.rename(self._directory / self.member)
        self._holder[_JOINS] = os.urandom(8)
        self._joins_seen = b""
        self._claims = Claim(self._holder_fd), Claim(self._own_fd)

    @classmethod
    def join(cls, name: str, joined_ns: int) -> Group:
        _sweep(root := _root())
        return cls(root / name, joined_ns)

    def enrol_child(self, joined_ns: int) -> Group:
        """A membership for the child of a fork to `sign`, and for this process to `disown` after it."""
        return Group(self._directory, joined_ns)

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
        return _try_lock(self._holder_fd)

    def is_intact(self) -> bool:
        """False once the host has closed the files, and with them this process's locks."""
        return self._own_fd >= 0 and all(claim.holds() for claim in self._claims)

    def begin_holding(self, owner: int, had_holder: bool) -> tuple[bool, bytes | None]:
        """Whether this goes on from an earlier holder, and its snapshot if it ended cleanly.

        `owner` is the server that this process is a worker of, or 0.
        """
        path = self._directory / "legacy"
        snapshot = path.read_bytes() if path.exists() else None
        # A process that lived beside the last holder, or a worker of the same server, is the same service.
        is_successor = had_holder or (owner and self._holder[_OWNER] == owner.to_bytes(7))
        first_ns = min(map(joined_ns, [self.member, *self.living()]))
        is_successor = is_successor or first_ns < max(
            int.from_bytes(self._holder[_ENDED]), joined_ns(self.member) - 10**9
        )
        goes_on = bool(self._holder[_HELD] and is_successor)
        path.unlink(missing_ok=True)
        self._holder[_HELD], self._holder[_OWNER], self._holder[_ENDED] = 1, owner.to_bytes(7), bytes(8)
        return goes_on, snapshot if goes_on else None

    def end_holding(self, snapshot: bytes | None, now_ns: int) -> None:
        """Without a snapshot, a process that lives by now goes on as after a crash."""
        if snapshot is not None:
            with suppress(OSError):
                (draft := self._directory / "legacy.new").write_bytes(snapshot)
                draft.rename(self._directory / "legacy")
        self._holder[_ENDED] = now_ns.to_bytes(8)
        self.release()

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
        return [member for member in self.others() if _is_locked(self._directory / member)]

    def reap(self, member: str) -> Delivery | None:
        """None while the process may live. Otherwise where its changes were when it died."""
        path = self._directory / member
        try:
            if _is_locked(path):
                return None
            delivery = Delivery(path.read_bytes()[0])
            path.unlink(missing_ok=True)
        except FileNotFoundError:
            return Delivery.APPLIED
        except OSError:  # The host is out of descriptors, for now.
            return None
        return delivery

    def leave(self) -> None:
        """A process with unapplied changes leaves its file, for the holder to find."""
        if self._own_fd < 0:
            return
        is_clean = self._own[0] == Delivery.APPLIED
        has_successor = any(self._holder[_OWNER]) or (self._directory / "legacy").exists()
        self.disown()
        with suppress(OSError):
            if is_clean:
                (self._directory / self.member).unlink()
            with _Locked(self._directory.parent, shared=False):
                if not self.living() and not has_successor:
                    shutil.rmtree(self._directory)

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
            import ctypes

            # A map has a descriptor of its own, and would close that number when it is freed.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(maps))
        self._own_fd = self._holder_fd = -1


def joined_ns(member: str) -> int:
    return int(member.partition("-")[0])


class _Locked:
    """Holds a directory's lock for a block. Exclusive use does not wait, but raises OSError."""

    def __init__(self, directory: Path, *, shared: bool) -> None:
        self._directory, self._shared = directory, shared

    def __enter__(self) -> None:
        self._descriptor = os.open(self._directory, os.O_RDONLY)
        for _ in range(200 if self._shared else 1):
            if _try_lock(self._descriptor, shared=self._shared):
                return
            time.sleep(0.005 if self._shared else 0)
        os.close(self._descriptor)
        raise BlockingIOError(f"{self._directory} is locked")

    def __exit__(self, *_: object) -> None:
        os.close(self._descriptor)


def _root() -> Path:
    if os.name != "posix":
        raise OSError("this system has no Unix sockets and file locks")
    cached, base = tempfile.tempdir, tempfile.gettempdir()
    tempfile.tempdir = cached  # The host may yet set TMPDIR.
    root = Path(base if len(base) < 50 else "/tmp", f"ltlguard-{os.geteuid()}")  # A socket's path is short.
    root.mkdir(mode=0o700, exist_ok=True)
    status = root.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.geteuid() or status.st_mode & 0o077:
        raise PermissionError(f"{root} is not a directory private to this user")
    return root


def _sweep(root: Path) -> None:
    with suppress(OSError), _Locked(root, shared=False):
        for directory in root.iterdir():
            if not _is_recent(directory) and not any(map(_is_locked, directory.glob("*.m"))):
                shutil.rmtree(directory)


def _is_recent(directory: Path) -> bool:
    return time.time() - directory.stat().st_mtime < STALE_S


def _map(path: Path, size: int) -> tuple[int, mmap.mmap | bytearray]:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        if os.fstat(descriptor).st_size < size:
            # Takes the space now: a full disk must not fault a later write.
            os.pwrite(descriptor, b"\0", size - 1)
        return descriptor, mmap.mmap(descriptor, size)
    except OSError:
        os.close(descriptor)
        raise


def _try_lock(descriptor: int, *, shared: bool = False) -> bool:
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _is_locked(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return not _try_lock(file.fileno(), shared=True)
    except FileNotFoundError:
        return False
