"""INSERT: `save`, `create`, `bulk_create`, and its upserts."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from django.db.models import BooleanField, QuerySet
from django.db.models.constants import OnConflict
from django.db.models.expressions import RawSQL

from ltlguard.instrument.commits import ledger
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.libraries.django_commits import queries
from ltlguard.instrument.libraries.django_commits.loads import Method
from ltlguard.instrument.libraries.django_commits.queries import CannotFollowError
from ltlguard.instrument.libraries.django_commits.statement import Statement
from ltlguard.instrument.libraries.django_commits.tables import pk_fields, plans
from ltlguard.instrument.libraries.django_commits.values import Pk, shown

_IS_NEW = "ltlguard_is_new"


def inserting(original: Method) -> Method:
    def execute_sql(compiler: Any, /, returning_fields: Any = None) -> Any:
        plan = plans[compiler.query.model]
        tables = [t for t in plan.own if any(source.on != "delete" for source in t.sources)] if plan else []
        if not tables:
            return original(compiler, returning_fields)
        query, given = compiler.query, list(returning_fields or ())
        keys = [field for field in pk_fields(query.model) if field not in given]
        is_upsert = query.on_conflict == OnConflict.UPDATE
        if is_upsert and given and keys and compiler.connection.features.can_return_rows_from_bulk_insert:
            # The statement has a RETURNING of its own, which lacks the key of a row that was there before.
            rows = Upsert(compiler, tables).run(partial(original, compiler, given + keys))
            return [row[: len(given)] for row in rows]
        return (Upsert if query.on_conflict else Insert)(compiler, tables).run(
            partial(original, compiler, returning_fields)
        )

    return execute_sql


class Insert(Statement):
    def run(self, execute: Callable[[], Any]) -> Any:
        """A field's `pre_save` may send another value than the object holds."""
        compiler, pre_save = self.compiler, self.compiler.pre_save_val
        needed = set[str]().union(
            *(table.inputs("commit", "insert").union(table.pk) for table in self.tables)
        )
        self._sent: dict[tuple[int, str], object] = {}

        def noting(field: Any, obj: Any) -> Any:
            value = pre_save(field, obj)
            if field.attname in needed:
                self._sent[id(obj), field.attname] = value
            return value

        compiler.pre_save_val = noting
        try:
            return super().run(execute)
        finally:
            del compiler.pre_save_val

    def record(self, result: Any) -> None:
        objs = self.query.objs
        if len(objs) > ledger.MAX_ENTRIES:
            raise CannotFollowError(f"it inserts over {ledger.MAX_ENTRIES:,} rows")
        returned = [field.attname for field in self.compiler.returning_fields or ()]
        for table in self.tables:
            needed = table.inputs("commit", "insert").union(table.pk)
            fields = [field for field in self.query.fields if field.attname in needed]
            missing = []
            for obj, row in zip(objs, result or [()] * len(objs), strict=True):
                values = {
                    field.attname: shown(
                        self.connection, field, self._sent.get((id(obj), field.attname), UNSET)
                    )
                    for field in fields
                }
                values |= zip(returned, row, strict=False)
                values = {name: values[name] for name in needed if values.get(name, UNSET) is not UNSET}
                if not values.keys() >= set(table.pk):
                    raise CannotFollowError("the database does not return the keys of the new rows")
                pk = tuple(values[name] for name in table.pk)
                if len(values) == len(needed):
                    self.ledger.insert(table, pk, values, self.place)
                else:
                    missing.append(pk)
            if len(missing) > ledger.MAX_STATEMENT_ROWS:
                raise queries.too_many()
            for values in queries.ask(self.connection, self.model, "pk", missing, [*needed]):
                self.ledger.insert(table, tuple(values[name] for name in table.pk), values, self.place)


class Upsert(Statement):
    """With `ignore_conflicts` or `update_conflicts`, the statement does not show what became of each row."""

    def prepare(self) -> None:
        connection, query = self.connection, self.query
        if not queries.can_return(connection, self.model):
            raise CannotFollowError("the database does not say which rows an upsert writes")
        if not self.compiler.returning_fields:
            self.want(pk_fields(self.model))
        self._old: set[Pk] = set()
        if query.on_conflict == OnConflict.UPDATE and connection.vendor == "sqlite":
            unique = {
                f"{field.attname}__in": [getattr(obj, field.attname) for obj in query.objs]
                for field in query.unique_fields
            }
            names = [field.attname for field in pk_fields(self.model)]
            old = queries.select(connection, QuerySet(self.model).filter(**unique), names, lock=True)
            if len(old) > ledger.MAX_STATEMENT_ROWS:
                raise queries.too_many()
            self._old = set(map(tuple, old))

    def record(self, result: Any) -> None:
        if returned := list(self.compiler.returning_fields or ()):
            pks = [tuple(row[returned.index(field)] for field in pk_fields(self.model)) for row in result]
        else:
            pks = self.rows()
        if len(pks) > ledger.MAX_STATEMENT_ROWS:
            raise queries.too_many()
        computed = {}
        if self.query.on_conflict == OnConflict.UPDATE and self.connection.vendor == "postgresql":
            # A row that an upsert has updated still carries its lock.
            name = self.connection.ops.quote_name(self.model._meta.db_table)
            computed[_IS_NEW] = RawSQL(f"{name}.xmax = 0", [], BooleanField())
        for table in self.tables:
            written = table.with_generated({field.attname for field in self.query.update_fields})
            names = [*table.inputs("commit", "insert").union(table.pk)]
            for values in queries.ask(self.connection, self.model, "pk", pks, names, **computed):
                pk = tuple(values[name] for name in table.pk)
                if values.pop(_IS_NEW, pk not in self._old):
                    self.ledger.insert(table, pk, values, self.place)
                elif self.ledger.needs_for_update(table, written):
                    self.ledger.update(table, pk, values, written, self.place)
