"""Which values come back from the database as they went in."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from typing import Any
from uuid import UUID

import sqlalchemy as sa

_CONVERSIONS = frozenset(
    {"process_bind_param", "process_result_value", "bind_processor", "result_processor"}
    | {"bind_expression", "column_expression"}
)
_PLAIN = (sa.Boolean, sa.Integer, sa.String, sa.Numeric, sa.Uuid, sa.DateTime, sa.Date)


def stored_as_given(column: Any) -> Callable[[Any], bool]:
    """Tells whether a load would give this very value. `"7"` for an integer, or a name for an enum, would not."""
    kind = column.type
    while isinstance(kind, sa.TypeDecorator) and not _converts(kind):
        kind = kind.impl_instance
    if _converts(kind) or not isinstance(kind, _PLAIN):
        return lambda value: False
    exact: type | None = None
    if isinstance(kind, sa.Enum) and kind.enum_class is not None:
        exact = kind.enum_class
    elif isinstance(kind, sa.Uuid):  # As text, it has many spellings.
        exact = UUID if kind.as_uuid else None
    elif isinstance(kind, sa.Boolean | sa.Integer | sa.String) and not isinstance(kind, sa.CHAR):
        exact = kind.python_type
    scale = kind.scale if isinstance(kind, sa.Numeric) and kind.asdecimal else None

    def test(value: Any) -> bool:
        if type(value) is Decimal and scale is not None:
            return bool(value.as_tuple().exponent == -scale)
        return not column.primary_key if value is None else type(value) is exact

    return test


def _converts(kind: Any) -> bool:
    """Whether a type has code of the application's that may change a value."""
    own = (base for base in type(kind).__mro__ if not base.__module__.startswith("sqlalchemy."))
    return any(not _CONVERSIONS.isdisjoint(vars(base)) for base in own)
