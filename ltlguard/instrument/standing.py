"""Names that the spec declares without a class: keyed pulses of functions, and names written by hand."""

from __future__ import annotations

from ltlguard.instrument import names, state

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_declarations: dict[object, tuple[str, bool, bool]] = {}
"""For each declaration in force: the name, whether it has keys, and whether it starts false."""


def declare(name: str, *, keyed: bool, starts_false: bool = False) -> Callable[[], None]:
    """Declare a name, now and to each later start. Returns the function that takes it back."""
    names.note(name, is_declared=True)
    journal, declared = state.journal, state.declared
    if name in state.names and journal is not None and declared is not None:
        declared(name, keyed)
        journal.write_defaults({name: False} if starts_false else {})
    _declarations[token := object()] = name, keyed, starts_false

    def retract() -> None:
        _declarations.pop(token, None)

    return retract


def repeat(declared: Callable[[str, bool], None]) -> dict[str, bool | None]:
    """Tell a new start of the names that it monitors. Returns their first values."""
    wanted = [each for each in _declarations.copy().values() if each[0] in state.names]
    for name, keyed, _ in wanted:
        declared(name, keyed)
    return {name: False for name, _, starts_false in wanted if starts_false}
