"""Attach the declared classes and functions to a journal, and detach them again."""

from __future__ import annotations

from ltlguard.changes import INHERITED
from ltlguard.instrument import declarations, running, standing, state
from ltlguard.instrument.arguments import PULSES
from ltlguard.instrument.names import note, unseen
from ltlguard.instrument.writes import Detailed

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Collection

    from ltlguard.changes import Content
    from ltlguard.instrument.declarations import Declaration
    from ltlguard.instrument.journal import Journal

_patched = _follows_commits = False


def attach(
    journal: Journal,
    names: Collection[str],
    declared: Callable[[str, bool], None],
    compared: Collection[str] = (),
) -> None:
    """Send writes of these names to the journal, from classes declared so far and from later ones.

    `declared(name, keyed)` hears of each declaration of one of the names. If it raises, nothing is attached.
    Writes of the `compared` names carry their values.
    """
    detach()
    state.compared = frozenset(compared)
    state.names, state.declared, state.journal = frozenset(names), declared, journal
    try:
        defaults: dict[str, Content] = {**standing.repeat(declared)}
        for name, calls in running.calls.copy().items():
            if name in state.names:
                declared(name, False)
                defaults[name] = bool(calls)
        for cls in declarations.classes():
            defaults = _watch(cls, declarations.own(cls)) | defaults
        journal.write_defaults(defaults)
    except BaseException:
        detach()
        raise


def detach() -> None:
    """Undo every patch. Writes go nowhere again."""
    global _patched, _follows_commits
    state.names, state.declared, state.journal = frozenset(), None, None
    unseen.clear()
    if _patched:
        from ltlguard.instrument import classes

        _patched = False
        classes.release_all()
    if _follows_commits:
        from ltlguard.instrument.commits import models

        _follows_commits = False
        models.unfollow()


def swap(journal: Journal, *, restates: bool = True) -> None:
    """Go on with a new journal. With `restates`, the last values are its first change, as of its watermark."""
    if state.journal is not None:
        journal.last = state.journal.last
    state.journal = journal
    if restates:
        journal.restate(backdated=True)


def forget_calls(*, also_own: bool = False) -> None:
    """In the child of a fork, before `swap`: end the calls of the threads that it lacks, or all."""
    ended = running.forget_calls(also_own=also_own)
    if state.journal is not None:
        state.journal.last |= {name: False for name in ended if name in state.names}


def mark_inherited(names: Collection[str]) -> None:
    """In the child of a fork, before `swap`: these values are the parent's, until the child writes them itself."""
    last = {} if state.journal is None else state.journal.last
    for name in names:
        if name in last and type(value := last[name]) is not Detailed:
            last[name] = Detailed(value, INHERITED)  # type: ignore[arg-type]


def current() -> tuple[Journal, frozenset[str], Callable[[str, bool], None], frozenset[str]] | None:
    """The arguments of the `attach` that is in force."""
    if state.journal is None or state.declared is None:
        return None
    return state.journal, state.names, state.declared, state.compared


def declare(cls: type, new: list[Declaration]) -> None:
    """Note declarations on a class, and act on them if their names are monitored."""
    declarations.add(cls, new)
    for each in new:
        note(each.name, is_declared=True)
    if (journal := state.journal) is not None:
        journal.write_defaults(_watch(cls, new))


def retract(cls: type, declaration: Declaration) -> None:
    """Take a declaration back."""
    declarations.remove(declaration)
    if _follows_commits and declaration.on != "write":
        _follow_commits(cls)
    if _patched:
        from ltlguard.instrument import classes

        classes.watch(cls)


def _watch(cls: type, new: list[Declaration]) -> dict[str, Content]:
    """Patch a class if any of these declarations is wanted. Returns its defaults."""
    global _patched
    if any(each.on in PULSES and each.name not in state.names and state.pulsed(each.name) for each in new):
        _follow_commits(cls)
    wanted = [each for each in new if each.name in state.names]
    if not wanted or (declared := state.declared) is None:
        return {}
    for each in wanted:
        declared(each.name, each.key is not None)
    defaults: dict[str, Content] = {
        each.name: False for each in wanted if each.on in PULSES and each.key is None
    }
    if any(each.on != "write" for each in wanted):
        _follow_commits(cls)
    if _patched or any(each.on == "write" for each in wanted):
        from ltlguard.instrument import classes

        _patched = True
        defaults |= classes.watch(cls)
    return defaults


def _follow_commits(cls: type) -> None:
    global _follows_commits
    from ltlguard.instrument.commits import models

    _follows_commits = True
    models.follow(cls)
