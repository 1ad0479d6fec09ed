"""DELETE: of an object, of a QuerySet, and their cascades."""

from __future__ import annotations

from functools import partial
from typing import Any

from ltlguard.instrument.libraries.django_commits import queries
from ltlguard.instrument.libraries.django_commits.loads import Method
from ltlguard.instrument.libraries.django_commits.statement import Statement
from ltlguard.instrument.libraries.django_commits.tables import plans
from ltlguard.instrument.libraries.django_commits.transactions import ledger_of


def deleting(original: Method) -> Method:
    def execute_sql(compiler: Any, /, *args: Any, **kwargs: Any) -> Any:
        if (plan := plans[compiler.query.model]) is not None:
            ledger = ledger_of(compiler.connection)
            if tables := [table for table in plan.own if ledger.needs_deletes(table)]:
                return Delete(compiler, tables).run(partial(original, compiler, *args, **kwargs))
        return original(compiler, *args, **kwargs)

    return execute_sql


class Delete(Statement):
    def prepare(self) -> None:
        self._needed = set(self.tables[0].pk).union(*(table.inputs("delete") for table in self.tables))
        self._fields = [
            field for field in self.model._meta.local_concrete_fields if field.attname in self._needed
        ]
        links = self.model._meta.parents.values()
        if len(self._fields) < len(self._needed):
            self._fields += [link for link in links if link not in self._fields]
        self.want(self._fields)

    def record(self, result: Any) -> None:
        names = [field.attname for field in self._fields]
        rows = [dict(zip(names, row, strict=True)) for row in self.rows()]
        for (
            parent,
            link,
        ) in self.model._meta.parents.items():  # Django deletes a parent's row after the child's.
            if inherited := [f.attname for f in parent._meta.concrete_fields if f.attname in self._needed]:
                name, pks = parent._meta.pk.attname, [(row[link.attname],) for row in rows]
                asked = queries.ask(self.connection, parent, "pk", pks, [*{name, *inherited}])
                by_pk = {values[name]: values for values in asked}
                rows = [by_pk[row[link.attname]] | row for row in rows]
        for table in self.tables:
            for values in rows:
                self.ledger.delete(table, tuple(values[name] for name in table.pk), values, self.place)
