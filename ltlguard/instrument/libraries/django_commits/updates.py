"""UPDATE: `save`, `QuerySet.update`, `bulk_update`, and `on_delete=SET_NULL` and its like."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.libraries.django_commits import loads, queries
from ltlguard.instrument.libraries.django_commits.loads import Method
from ltlguard.instrument.libraries.django_commits.statement import Statement
from ltlguard.instrument.libraries.django_commits.tables import ModelTable, pk_fields, plans
from ltlguard.instrument.libraries.django_commits.transactions import ledger_of
from ltlguard.instrument.libraries.django_commits.values import Pk, pinned, shown_by_row


def updating(original: Method) -> Method:
    def execute(compiler: Any, /, *args: Any, **kwargs: Any) -> Any:
        query = compiler.query
        if (plan := plans[query.model]) is not None:
            for field, _, _ in query.values:
                if field.attname in plan.watched and "as_sql" not in vars(compiler):
                    written, ledger = (
                        {each[0].attname for each in query.values},
                        ledger_of(compiler.connection),
                    )
                    tables = [
                        t for t in plan.updated if ledger.needs_for_update(t, t.with_generated(written))
                    ]
                    if tables:
                        return Update(compiler, tables).run(partial(original, compiler, *args, **kwargs))
                    break
        return original(compiler, *args, **kwargs)

    return execute


class Update(Statement):
    def prepare(self) -> None:
        fields = pk_fields(self.model)
        moves = any(field in fields for field, _, _ in self.query.values)
        self._pk = None if moves else pinned(self.connection, self.query.where, self.model)
        if self._pk is None:
            if moves and not queries.can_return(self.connection, self.model):
                raise queries.CannotFollowError("it changes primary keys")
            self.want(fields, may_return=not getattr(self.compiler, "returning_fields", None))

    def record(self, result: Any) -> None:
        count = len(result) if isinstance(result, list) else self.count
        pks = self.rows() if self._pk is None else [self._pk] * count
        watched = set[str]().union(*(table.watched() for table in self.tables))
        readers = {
            field.attname: shown_by_row(self.connection, field, value)
            for field, _, value in self.query.values
            if field.attname in watched
        }
        rows = {
            pk: {name: value for name, read in readers.items() if (value := read(pk)) is not UNSET}
            for pk in pks
        }
        saved = loads.being_saved(self.model, self.connection.alias)
        for table in self.tables:
            written = table.with_generated(set(readers))
            needed = self.ledger.needs_for_update(table, written)
            for pk, values in self._complete(table, rows, needed):
                obj = saved(pk)
                unchanged = () if obj is None else loads.written_back(obj, written & needed, values)
                row = tuple(values[name] for name in table.pk)
                self.ledger.update(table, row, values, written, self.place, unchanged)

    def _complete(
        self, table: ModelTable, rows: dict[Pk, dict[str, object]], needed: set[str]
    ) -> Sequence[tuple[Pk, dict[str, object]]]:
        """The table's rows with all that is needed. Whether a parent's row has a child, only the database knows."""
        names = [field.attname for field in pk_fields(self.model)]
        whole, missing = [], []
        for pk, values in rows.items():
            values = values | dict(zip(names, pk, strict=True))
            if table.model is self.model and needed <= values.keys():
                whole.append((pk, values))
            else:
                missing.append(pk)
        if missing:
            lookup = "pk" if table.model is self.model else names[0]
            asked = queries.ask(
                self.connection, table.model, lookup, missing, [*{*needed, *names, *table.pk}]
            )
            whole += [(tuple(values[name] for name in names), values) for values in asked]
        return whole
