"""The keys and values that a statement shows, as loading the row would give them."""

from __future__ import annotations

import json
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any

from django.db.models import Case, FileField, JSONField, Value
from django.db.models.functions import Cast
from django.db.models.lookups import Exact
from django.db.models.sql.where import AND, WhereNode

from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.libraries.django_commits.tables import pk_fields

Pk = tuple[object, ...]


@lru_cache(maxsize=256)
def _own_conversions(kind: type) -> set[str]:
    """The steps between a value and its column that are not Django's, for this kind of field."""
    names = ("get_prep_value", "get_db_prep_value", "get_db_prep_save", "from_db_value")
    return {name for name in names if not getattr(kind, name, Value).__module__.startswith("django.")}


def _comes_back(field: Any, value: object) -> bool:
    """Whether a custom field is known to load a value as it was given."""
    if not (own := _own_conversions(field.__class__)) or field in pk_fields(field.model):
        return True
    if own & {"get_db_prep_value", "get_db_prep_save"}:
        return False
    stored = field.get_prep_value(value)
    return bool(value == (field.from_db_value(stored, None, None) if "from_db_value" in own else stored))


def shown(connection: Any, field: Any, value: Any) -> Any:
    """What the column will hold, or UNSET if only the database can tell."""
    if type(value) is Value:
        value = value.value
    if value is UNSET or hasattr(value, "resolve_expression") or hasattr(value, "as_sql"):
        return UNSET
    try:
        if hasattr(value, "prepare_database_save"):
            value = value.prepare_database_save(field)
        value = None if value is None else field.to_python(value)
        if not _comes_back(field, value):
            return UNSET
        return _as_loaded(connection, field, value)
    except Exception:
        return UNSET


def _as_loaded(connection: Any, field: Any, value: Any) -> Any:
    """An equal value may still differ from the loaded one: as a key, in a comparison, or to a predicate."""
    if isinstance(value, datetime):
        if (value.tzinfo is None) != (connection.timezone is None):
            return UNSET
        return value.astimezone(connection.timezone) if value.tzinfo else value
    if type(value) is Decimal and getattr(field, "decimal_places", None) is not None:
        rounded = value.quantize(Decimal(1).scaleb(-field.decimal_places), context=field.context)
        return rounded if rounded == value else UNSET
    if value is None or "from_db_value" in _own_conversions(field.__class__):
        return value
    if isinstance(field, JSONField):
        return json.loads(json.dumps(value, cls=field.encoder), cls=field.decoder)
    if isinstance(field, FileField):
        return str(value)
    return str.__str__(value) if isinstance(value, str) else value  # It may be a member of `TextChoices`.


def shown_by_row(connection: Any, field: Any, value: Any) -> Callable[[Pk], object]:
    """The same for each row of an UPDATE. `bulk_update` writes `CASE WHEN pk = ... THEN ...`."""
    case = value.source_expressions[0] if type(value) is Cast and value.output_field is field else value
    if type(case) is not Case:
        constant = shown(connection, field, value)
        return lambda pk: constant
    values: dict[Pk, object] = {}
    for when in case.cases:
        pk = pinned(connection, when.condition, field.model)
        if pk is None or len(when.condition.children) > 1:
            return lambda pk: UNSET
        values.setdefault(pk, shown(connection, field, when.result))
    return lambda pk: values.get(pk, UNSET)


def pinned(connection: Any, where: Any, model: Any) -> Pk | None:
    """The primary key of the only row that a condition can hold for, if it names one."""
    if type(where) is not WhereNode or where.negated or where.connector != AND:
        return None
    meta = model._meta
    for child in where.children:
        if not isinstance(child, Exact) or getattr(child.lhs, "alias", None) != meta.db_table:
            continue
        fields = pk_fields(model)
        if list(getattr(child.lhs, "targets", None) or [child.lhs.target]) == fields:
            given = child.rhs if len(fields) > 1 and isinstance(child.rhs, tuple | list) else [child.rhs]
            pk = tuple(shown(connection, field, value) for field, value in zip(fields, given, strict=False))
            if len(pk) == len(fields) and not any(each is UNSET for each in pk):
                return pk
    return None
