"""A stamp in flight: a transaction's changes, stamped before COMMIT was sent, that wait for its outcome."""

from __future__ import annotations

from ltlguard.instrument.writes import Detailed, lasting
from ltlguard.realtime import monotonic_ns

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ltlguard.instrument.writes import Writes

MAX_FLIGHT_NS = 5_000_000_000
"""After this long, the outcome of a COMMIT counts as unknown, so that later changes can be judged."""


class Flight:
    """The first outcome that is given counts. The committing thread and the monitor thread may both give one."""

    __slots__ = ("_ended", "_letters", "_outcomes", "began_ns", "size", "time_ns")

    def __init__(self, letters: list[Writes], time_ns: int, ended: Callable[[Flight], None]) -> None:
        self._letters = letters
        self._ended = ended
        self._outcomes: list[list[Writes]] = []
        self.size = sum(map(len, letters))
        self.time_ns = time_ns
        self.began_ns = monotonic_ns()

    @property
    def outcome(self) -> list[Writes] | None:
        """What to publish, one instant after the other. None while the COMMIT is under way."""
        return self._outcomes[0] if self._outcomes else None

    def unkeyed_values(self) -> dict[str, object]:
        """What the rows leave behind for names without a key."""
        writes = (each for letter in self.outcome or () for each in letter.items())
        return {
            name: lasting(value) for (name, key), value in writes if key is None and type(value) is Detailed
        }

    def committed(self) -> None:
        self._end(self._letters)

    def failed(self) -> None:
        """The database has surely rolled back."""
        self._end([])

    def unknown(self) -> None:
        """Nobody can tell whether it committed, so every truth that it would have written is unknown."""
        if not self._outcomes:
            self._end([{slot: _doubted(value) for slot, value in each.items()} for each in self._letters])

    def _end(self, letters: list[Writes]) -> None:
        if not self._outcomes:
            self._outcomes.append(letters)
            self._ended(self)


def _doubted(value: object) -> object:
    return Detailed(None, value.basis, value.place, value.is_pulse) if type(value) is Detailed else value
