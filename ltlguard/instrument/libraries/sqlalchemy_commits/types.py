"""Which values come back from the database as they went in."""

from __future__ import annotations

from decimal import Decimal
from typing import Any
from uuid import UUID

import sqlalchemy as sa

_CONVERSIONS = frozenset(
    {"process_bind_param", "process_result_value", "bind_processor", "result_processor"}
    | {"bind_expression", "column_expression"}
)
_EXACT = (sa.Boolean, sa.Integer, sa.String)


def is_stored_as_given(column: Any, value: Any) -> bool:
    """Whether a load would give this very value. `"7"` for an integer, or a name for an enum, would not."""
    kind = column.type
    while isinstance(kind, sa.TypeDecorator):
        if _converts(kind):
            return False
        kind = kind.impl_instance
    if _converts(kind) or not isinstance(kind, (*_EXACT, sa.Numeric, sa.Uuid, sa.DateTime, sa.Date)):
        return False
    if value is None:
        return not column.primary_key
    if isinstance(kind, sa.Enum) and kind.enum_class is not None:
        return type(value) is kind.enum_class
    if isinstance(kind, sa.Numeric) and kind.scale is not None and type(value) is Decimal:
        return kind.asdecimal and value.is_finite() and -int(value.as_tuple().exponent) == kind.scale
    if isinstance(kind, sa.Uuid):  # As text, it has many spellings.
        return isinstance(value, UUID) and kind.as_uuid
    return isinstance(kind, _EXACT) and not isinstance(kind, sa.CHAR) and type(value) is kind.python_type


def _converts(kind: Any) -> bool:
    """Whether a type has code of the application's that may change a value."""
    own = (base for base in type(kind).__mro__ if not base.__module__.startswith("sqlalchemy."))
    return any(not _CONVERSIONS.isdisjoint(vars(base)) for base in own)
