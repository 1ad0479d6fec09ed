"""The foreign keys through which a DELETE reaches watched rows."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import sqlalchemy as sa

from ltlguard.instrument.libraries.sqlalchemy_commits.hierarchy import Hierarchy


class Reference:
    """A foreign key through which the database deletes or changes rows, when the row that it points to goes."""

    def __init__(self, constraint: Any, watched: list[Hierarchy]) -> None:
        self.table, self.target = constraint.table, constraint.referred_table
        self.columns = [each.parent for each in constraint.elements]
        self.targets = [each.column for each in constraint.elements]
        self.event = "delete" if constraint.ondelete.upper() == "CASCADE" else "update"
        self.hierarchies = [each for each in watched if each.owners(self.table)]


def references_from(table: Any, watched: list[Hierarchy]) -> list[Reference]:
    """The foreign keys on the ways from a table to the watched ones."""
    pending = [each for hierarchy in watched for model in hierarchy.models for each in model.tables]
    references, seen = [], set()
    while pending:
        if (child := pending.pop()) in seen:
            continue
        seen.add(child)
        for constraint in getattr(child, "foreign_key_constraints", ()):
            if str(constraint.ondelete).upper() in ("CASCADE", "SET NULL", "SET DEFAULT"):
                with suppress(sa.exc.NoReferenceError):  # It points to a table outside the metadata.
                    references.append(Reference(constraint, watched))
                    pending.append(constraint.referred_table)
    reached = {table}
    for _ in references:
        reached |= {each.table for each in references if each.event == "delete" and each.target in reached}
    return [each for each in references if each.target in reached]
