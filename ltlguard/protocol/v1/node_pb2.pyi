from ltlguard.protocol.v1 import relay_pb2 as _relay_pb2
from ltlguard.protocol.v1 import workers_pb2 as _workers_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class Position(_message.Message):
    __slots__ = ["acknowledged", "incarnation", "knows", "received"]
    ACKNOWLEDGED_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    KNOWS_FIELD_NUMBER: _ClassVar[int]
    RECEIVED_FIELD_NUMBER: _ClassVar[int]
    acknowledged: int
    incarnation: int
    knows: int
    received: int
    def __init__(self, incarnation: _Optional[int] = ..., knows: _Optional[int] = ..., received: _Optional[int] = ..., acknowledged: _Optional[int] = ...) -> None: ...

class RecallRequest(_message.Message):
    __slots__ = ["sender"]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    sender: str
    def __init__(self, sender: _Optional[str] = ...) -> None: ...

class Receipt(_message.Message):
    __slots__ = ["clock_ns", "has_rivals", "held_ns", "missing", "step_ns"]
    CLOCK_NS_FIELD_NUMBER: _ClassVar[int]
    HAS_RIVALS_FIELD_NUMBER: _ClassVar[int]
    HELD_NS_FIELD_NUMBER: _ClassVar[int]
    MISSING_FIELD_NUMBER: _ClassVar[int]
    STEP_NS_FIELD_NUMBER: _ClassVar[int]
    clock_ns: int
    has_rivals: bool
    held_ns: int
    missing: _containers.RepeatedScalarFieldContainer[str]
    step_ns: int
    def __init__(self, clock_ns: _Optional[int] = ..., missing: _Optional[_Iterable[str]] = ..., held_ns: _Optional[int] = ..., step_ns: _Optional[int] = ..., has_rivals: bool = ...) -> None: ...

class SettleReply(_message.Message):
    __slots__ = ["unjudged_ns"]
    UNJUDGED_NS_FIELD_NUMBER: _ClassVar[int]
    unjudged_ns: int
    def __init__(self, unjudged_ns: _Optional[int] = ...) -> None: ...

class SettleRequest(_message.Message):
    __slots__ = ["forgiving", "sender", "until_ns"]
    FORGIVING_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    UNTIL_NS_FIELD_NUMBER: _ClassVar[int]
    forgiving: bool
    sender: str
    until_ns: int
    def __init__(self, sender: _Optional[str] = ..., until_ns: _Optional[int] = ..., forgiving: bool = ...) -> None: ...

class StatusReply(_message.Message):
    __slots__ = ["json"]
    JSON_FIELD_NUMBER: _ClassVar[int]
    json: str
    def __init__(self, json: _Optional[str] = ...) -> None: ...

class StatusRequest(_message.Message):
    __slots__ = ["key"]
    KEY_FIELD_NUMBER: _ClassVar[int]
    key: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, key: _Optional[_Iterable[str]] = ...) -> None: ...
