"""Names that a rule with keys reads and nothing writes.

Without keys such a rule waits, and says so. With keys the name is false for every key, and the verdicts look real.
"""

from __future__ import annotations

from collections.abc import Iterator

from ltlguard.config.settings import Settings
from ltlguard.instrument import declarations
from ltlguard.logic.suggest import did_you_mean
from ltlguard.protocol.relay.watch import Watch


def never_written(watch: Watch) -> list[str]:
    """The local names that no process has written and no class of this one declares."""
    return sorted(watch.unseen.copy() - _declared()) if watch.unseen else []


def suspicions(watch: Watch, settings: Settings, *, only_likely: bool) -> Iterator[str]:
    """A warning for each such name; with `only_likely`, for those that a typing mistake would explain."""
    targets = {target.name: target.target for target in settings.targets}
    for name in never_written(watch):
        hint = did_you_mean(name, sorted(_declared() - watch.masks.keys()))
        if name in targets:
            hint = f"Is its target {targets[name]!r} spelt right, and is that module imported?"
        if hint or not only_likely:
            yield (
                f"property {watch.plan.rule.name!r}: nothing at node {settings.node!r} has declared or written "
                f"{name!r} so far, so it counts as false for every key. {hint}"
            ).strip()


def _declared() -> set[str]:
    return {each.name for cls in declarations.classes() for each in declarations.own(cls)}
