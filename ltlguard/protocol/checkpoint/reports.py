"""Reports as bytes, for those that are committed and not yet delivered. It follows the fields of `Report`."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from ltlguard.protocol.relay.wire import MalformedError
from ltlguard.protocol.report import Report


def encode_reports(reports: Sequence[Report]) -> bytes:
    return json.dumps(reports, default=_plain, separators=(",", ":")).encode() if reports else b""


def decode_reports(data: bytes) -> list[Report]:
    """Raises MalformedError."""
    try:
        return [_typed(Report, each) for each in json.loads(data or b"[]")]
    except (ValueError, TypeError, AttributeError) as error:
        raise MalformedError("malformed", "the saved reports cannot be read") from error


def _plain(value: Any) -> object:
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, Mapping):
        return dict(value)
    return {name: getattr(value, name) for name in _types(value.__class__)}


@cache
def _types(cls: Any) -> dict[str, Any]:
    hints = get_type_hints(cls)
    return {field.name: hints[field.name] for field in fields(cls)}


def _typed(kind: Any, value: Any) -> Any:
    if value is None:
        return None
    if get_origin(kind) is UnionType:
        kinds = [each for each in get_args(kind) if each is not NoneType]
        return _typed(kinds[0], value) if len(kinds) == 1 else value
    if get_origin(kind) is tuple:
        return tuple(_typed(get_args(kind)[0], each) for each in value)
    if isinstance(kind, type) and is_dataclass(kind):
        types = _types(kind)
        return kind(**{name: _typed(types[name], each) for name, each in value.items() if name in types})
    if isinstance(kind, type) and issubclass(kind, Enum):
        return kind(value)
    return bytes.fromhex(value) if kind is bytes else value
