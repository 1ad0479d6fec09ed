"""A group's directory: where it is made, how it stays in reach, and when it is removed.

It lies in `ltlguard-UID`, which only that user can enter. A process that gives up root loses that way in. So root
keeps the directory open, and lets anyone who has that descriptor use the files in it.
"""

from __future__ import annotations

import errno
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ltlguard import realtime
from ltlguard.hosts.process import identity
from ltlguard.transport.descriptors import Claim

STALE_S = 600
"""A directory that has neither a member nor a server is removed after this long."""
LOCK_WAIT_S = 1.0
"""A process that is stuck while it removes some directory must not keep all others from joining."""
MAX_BASE_LENGTH = 49
"""A socket's path is short."""
_LASTING = errno.EROFS, errno.EACCES, errno.EPERM, errno.ENOENT, errno.ENOTDIR
"""Every process meets these alike. After any other error, going elsewhere would split the node."""


class Directory:
    """Raises OSError."""

    def __init__(self, location: Path, way_in: Path | None = None) -> None:
        self._location = location
        self._user = location.parent.name
        self._is_shared = self._user == _root_name(0) and os.path.isdir("/proc/self/fd")
        self._descriptor = -1
        if way_in is None:
            location.mkdir(exist_ok=True)
        if self._is_shared:
            self._descriptor = os.open(way_in or location, os.O_RDONLY | os.O_DIRECTORY)
            self._claim = Claim(self._descriptor)
            if way_in is None:
                os.fchmod(self._descriptor, 0o777)

    @classmethod
    @contextmanager
    def entered(cls, name: str) -> Iterator[Directory]:
        """Nobody removes it during the block, in which the caller must become a member."""
        _sweep(root := _root())
        with _locked(root, shared=True):
            yield cls(root / name)

    def copy(self) -> Directory:
        """For another member, while this one keeps the directory in being."""
        return Directory(self._location, self.path)

    @property
    def path(self) -> Path:
        if self._descriptor >= 0 and self._user != _root_name(os.geteuid()) and self._claim.holds():
            return Path(f"/proc/self/fd/{self._descriptor}")
        return self._location

    def open(self, name: str) -> int:
        """Makes the file if need be. It follows no link, which a less trusted member could have put there."""
        try:
            descriptor = os.open(self.path / name, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        except FileExistsError:
            return os.open(self.path / name, os.O_RDWR | os.O_NOFOLLOW)
        if self._is_shared:
            os.fchmod(descriptor, 0o666)
        return descriptor

    def write(self, name: str, data: bytes) -> None:
        """Whole or not at all."""
        (self.path / (draft := f"{name}.new")).unlink(missing_ok=True)
        with open(self.open(draft), "wb") as file:
            file.write(data)
        (self.path / draft).rename(self.path / name)

    def note_server(self, pid: int) -> None:
        """Keep the directory for as long as that process lives, although none of its workers may."""
        if not (self.path / f"{pid}.s").exists() and (known := identity(pid)):
            self.write(f"{pid}.s", known)

    def has_server(self) -> bool:
        return _has_server(self.path)

    def remove_if_unused(self) -> None:
        _remove_if_unused(self._location)

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0 and self._claim.holds():
            os.close(descriptor)


def try_lock(descriptor: int, *, shared: bool = False) -> bool:
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def is_locked(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return not try_lock(file.fileno(), shared=True)
    except FileNotFoundError:
        return False


@contextmanager
def _locked(root: Path, *, shared: bool) -> Iterator[bool]:
    """While anyone has it shared, no directory in it is removed. Yields whether it got the lock."""
    import fcntl

    descriptor = os.open(root, os.O_RDONLY)
    try:
        deadline_s = realtime.monotonic() + (LOCK_WAIT_S if shared else 0)
        while not (has_lock := try_lock(descriptor, shared=shared)) and realtime.monotonic() < deadline_s:
            realtime.sleep(0.005)
        yield has_lock
    finally:
        fcntl.flock(descriptor, fcntl.LOCK_UN)  # The child of a fork may have a copy of the descriptor.
        os.close(descriptor)


def _root_name(uid: int) -> str:
    return f"ltlguard-{uid}"


def _bases() -> list[str]:
    """`tempfile`'s choices, then the places that stay writable in a read-only container."""
    chosen = tempfile.tempdir, *map(os.environ.get, ("TMPDIR", "TEMP", "TMP"))
    bases = *chosen, "/tmp", "/var/tmp", "/usr/tmp", "/dev/shm", os.environ.get("XDG_RUNTIME_DIR"), "."
    paths = []
    for base in filter(None, bases):
        with suppress(OSError):  # The working directory is gone.
            paths.append(os.path.abspath(os.fsdecode(base)))
    return [path for path in paths if len(path) <= MAX_BASE_LENGTH]


def _root() -> Path:
    if os.name != "posix":
        raise OSError("this system has no Unix sockets and file locks")
    for base in _bases():
        root = Path(base, _root_name(os.geteuid()))
        try:
            root.mkdir(mode=0o700, exist_ok=True)
        except OSError as error:
            if error.errno in _LASTING:
                continue
            raise
        status = root.lstat()
        if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.geteuid() or status.st_mode & 0o077:
            raise PermissionError(f"{root} is not a directory private to this user")
        if not os.statvfs(root).f_flag & os.ST_RDONLY:
            return root
    raise OSError("no temporary directory is writable, nor is /dev/shm")


def _sweep(root: Path) -> None:
    for directory in root.iterdir():
        with suppress(OSError):
            if realtime.time() - directory.stat().st_mtime >= STALE_S:
                _remove_if_unused(directory)


def _remove_if_unused(directory: Path) -> None:
    if not (_has_member(directory) or _has_server(directory)):
        with _locked(directory.parent, shared=False) as has_lock:
            if has_lock and not _has_member(directory):
                shutil.rmtree(directory)


def _has_member(directory: Path) -> bool:
    return any(map(is_locked, directory.glob("*.m")))


def _has_server(directory: Path) -> bool:
    """Also forgets those that have ended."""
    has_server = False
    for path in directory.glob("*.s"):
        with suppress(FileNotFoundError, ValueError):
            if path.read_bytes() == identity(int(path.stem)):
                has_server = True
            else:
                path.unlink()
    return has_server
