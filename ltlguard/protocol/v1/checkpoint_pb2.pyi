from ltlguard.protocol.v1 import snapshot_pb2 as _snapshot_pb2
from ltlguard.protocol.v1 import workers_pb2 as _workers_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class DormantRule(_message.Message):
    __slots__ = ["pages", "rule", "until_ns"]
    PAGES_FIELD_NUMBER: _ClassVar[int]
    RULE_FIELD_NUMBER: _ClassVar[int]
    UNTIL_NS_FIELD_NUMBER: _ClassVar[int]
    pages: PagesState
    rule: _snapshot_pb2.RuleState
    until_ns: int
    def __init__(self, rule: _Optional[_Union[_snapshot_pb2.RuleState, _Mapping]] = ..., pages: _Optional[_Union[PagesState, _Mapping]] = ..., until_ns: _Optional[int] = ...) -> None: ...

class KeyState(_message.Message):
    __slots__ = ["announced", "ended_ns", "notes", "retakes", "run", "shape", "spans", "times", "touched_ns", "wake_ns"]
    class NotesEntry(_message.Message):
        __slots__ = ["key", "value"]
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: int
        def __init__(self, key: _Optional[int] = ..., value: _Optional[int] = ...) -> None: ...
    ANNOUNCED_FIELD_NUMBER: _ClassVar[int]
    ENDED_NS_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    RETAKES_FIELD_NUMBER: _ClassVar[int]
    RUN_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    SPANS_FIELD_NUMBER: _ClassVar[int]
    TIMES_FIELD_NUMBER: _ClassVar[int]
    TOUCHED_NS_FIELD_NUMBER: _ClassVar[int]
    WAKE_NS_FIELD_NUMBER: _ClassVar[int]
    announced: int
    ended_ns: _containers.RepeatedScalarFieldContainer[int]
    notes: _containers.ScalarMap[int, int]
    retakes: int
    run: _snapshot_pb2.RunState
    shape: bytes
    spans: bytes
    times: _containers.RepeatedScalarFieldContainer[int]
    touched_ns: int
    wake_ns: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, run: _Optional[_Union[_snapshot_pb2.RunState, _Mapping]] = ..., wake_ns: _Optional[_Iterable[int]] = ..., announced: _Optional[int] = ..., ended_ns: _Optional[_Iterable[int]] = ..., notes: _Optional[_Mapping[int, int]] = ..., retakes: _Optional[int] = ..., shape: _Optional[bytes] = ..., times: _Optional[_Iterable[int]] = ..., spans: _Optional[bytes] = ..., touched_ns: _Optional[int] = ...) -> None: ...

class MemberState(_message.Message):
    __slots__ = ["name", "was_heard", "was_holder"]
    NAME_FIELD_NUMBER: _ClassVar[int]
    WAS_HEARD_FIELD_NUMBER: _ClassVar[int]
    WAS_HOLDER_FIELD_NUMBER: _ClassVar[int]
    name: str
    was_heard: bool
    was_holder: bool
    def __init__(self, name: _Optional[str] = ..., was_heard: bool = ..., was_holder: bool = ...) -> None: ...

class NodeState(_message.Message):
    __slots__ = ["dormant", "members", "pages", "relay", "reports", "token", "values"]
    class PagesEntry(_message.Message):
        __slots__ = ["key", "value"]
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: PagesState
        def __init__(self, key: _Optional[int] = ..., value: _Optional[_Union[PagesState, _Mapping]] = ...) -> None: ...
    DORMANT_FIELD_NUMBER: _ClassVar[int]
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    PAGES_FIELD_NUMBER: _ClassVar[int]
    RELAY_FIELD_NUMBER: _ClassVar[int]
    REPORTS_FIELD_NUMBER: _ClassVar[int]
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    dormant: _containers.RepeatedCompositeFieldContainer[DormantRule]
    members: _containers.RepeatedCompositeFieldContainer[MemberState]
    pages: _containers.MessageMap[int, PagesState]
    relay: _snapshot_pb2.Snapshot
    reports: bytes
    token: int
    values: _containers.RepeatedCompositeFieldContainer[_workers_pb2.Write]
    def __init__(self, relay: _Optional[_Union[_snapshot_pb2.Snapshot, _Mapping]] = ..., values: _Optional[_Iterable[_Union[_workers_pb2.Write, _Mapping]]] = ..., members: _Optional[_Iterable[_Union[MemberState, _Mapping]]] = ..., pages: _Optional[_Mapping[int, PagesState]] = ..., dormant: _Optional[_Iterable[_Union[DormantRule, _Mapping]]] = ..., reports: _Optional[bytes] = ..., token: _Optional[int] = ...) -> None: ...

class PagesState(_message.Message):
    __slots__ = ["expiry_ns", "live", "retakes"]
    EXPIRY_NS_FIELD_NUMBER: _ClassVar[int]
    LIVE_FIELD_NUMBER: _ClassVar[int]
    RETAKES_FIELD_NUMBER: _ClassVar[int]
    expiry_ns: int
    live: int
    retakes: int
    def __init__(self, live: _Optional[int] = ..., retakes: _Optional[int] = ..., expiry_ns: _Optional[int] = ...) -> None: ...

class SummaryPart(_message.Message):
    __slots__ = ["count", "fates", "keys", "layers"]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    FATES_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    LAYERS_FIELD_NUMBER: _ClassVar[int]
    count: int
    fates: _containers.RepeatedScalarFieldContainer[int]
    keys: _containers.RepeatedScalarFieldContainer[str]
    layers: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, layers: _Optional[_Iterable[bytes]] = ..., count: _Optional[int] = ..., keys: _Optional[_Iterable[str]] = ..., fates: _Optional[_Iterable[int]] = ...) -> None: ...
