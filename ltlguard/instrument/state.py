"""Where writes go in this process: nowhere, to the journal, or first to an `atomic` block."""

from __future__ import annotations

import sys
from _thread import get_ident
from contextvars import ContextVar

from ltlguard.changes import ANY_EVENT
from ltlguard.values import value_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ltlguard.changes import Content
    from ltlguard.instrument.journal import Journal, Writes

journal: Journal | None = None
names: frozenset[str] = frozenset()
"""The names that some property reads. Empty while nothing is monitored."""
compared: frozenset[str] = frozenset()
"""Those of them that carry a value."""
declared: Callable[[str, bool], None] | None = None
is_testing = False
"""Whether it is `ltlguard.testing` that monitors."""

current_block: ContextVar[Block | None] = ContextVar("ltlguard.atomic", default=None)
inherited_block = current_block.get
"""The block of this context. It may be that of the task or thread which started this one."""


class Block:
    """Collects the writes of one thread or task, and queues them as one change at its exit."""

    __slots__ = ("_excess", "_owner", "_writes")

    def __init__(self) -> None:
        self._owner: object = None
        self._writes: Writes = {}
        self._excess = 0

    def __enter__(self) -> None:
        if _own_block() is None:  # Otherwise the outer block goes on collecting.
            self._owner = _runner()
            current_block.set(self)

    def __exit__(self, *exception: object) -> None:
        if self._owner is None:
            return
        self._owner = None
        if current_block.get() is self:  # A generator may leave the block in another context.
            current_block.set(None)
        writes, excess, self._writes, self._excess = self._writes, self._excess, {}, 0
        if (target := journal) is not None:
            if excess:
                target.lose(excess)
            target.write_all({place: value for place, value in writes.items() if place[0] in names})

    def _collect(self, writes: Writes, limit: int) -> None:
        for place, value in writes.items():
            if place[1] is None or len(self._writes) < limit or place in self._writes:
                self._writes[place] = value
            else:
                self._excess += 1


def _runner() -> object:
    """The asyncio task that is running, or else the thread."""
    running_loop = getattr(sys.modules.get("asyncio"), "_get_running_loop", None)
    if running_loop and (loop := running_loop()) is not None:
        task = sys.modules["asyncio"].current_task(loop)
        if task is not None:
            return task
    return get_ident()


def _own_block() -> Block | None:
    block = current_block.get()
    return block if block is not None and block._owner == _runner() else None


def is_in_block() -> bool:
    return _own_block() is not None


def content(name: str, thing: object) -> Content:
    """What a write says: the truth of `thing`, or its value if a rule compares that. Raises what it raises."""
    if name not in compared:
        return bool(thing)
    value = value_of(thing)
    if (target := journal) is not None:
        value.written_ns = target._now_ns()
    return value


def pulsed(name: str) -> list[str]:
    """The monitored names that a pulse of this one raises."""
    return [each for each in (name, ANY_EVENT) if each in names]


def write(name: str, value: Content, key: str | None) -> None:
    """Pass on one write."""
    if current_block.get() is not None:
        write_all({(name, key): value})
    elif (target := journal) is not None:
        target.write(name, value, key)


def write_all(writes: Writes) -> None:
    """Pass on writes that belong together."""
    if (target := journal) is None:
        return
    if (block := _own_block()) is None:
        target.write_all(writes)
    else:
        block._collect(writes, target.limit)


def warn(subject: object, message: str) -> None:
    """Have the monitor thread log a message, once per subject."""
    if (target := journal) is not None:
        target.warn(subject, message)


def failed(name: str, part: str, error: Exception) -> None:
    """Count that the user's predicate or key function raised, and log it once."""
    if (target := journal) is None:
        return
    target.errors += 1
    outcome = "the write is skipped" if part == "key" else "its truth is unknown until it next succeeds"
    target.warn((name, part), f"the {part} of proposition {name!r} raised {describe(error)}; {outcome}")


def describe(error: Exception) -> str:
    """One line on an exception, without running any of the user's code (`str` may call a `repr`)."""
    text = type(error).__name__
    if error.args and type(error.args[0]) is str:
        text += f"({error.args[0][:200]!r})"
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    if trace:
        text += f" at {trace.tb_frame.f_code.co_filename}:{trace.tb_lineno}"
    return text
