from ltlguard.protocol.v1 import relay_pb2 as _relay_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Death(_message.Message):
    __slots__ = ["delivery", "is_repeated", "member", "time_ns"]
    DELIVERY_FIELD_NUMBER: _ClassVar[int]
    IS_REPEATED_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    TIME_NS_FIELD_NUMBER: _ClassVar[int]
    delivery: int
    is_repeated: bool
    member: str
    time_ns: int
    def __init__(self, member: _Optional[str] = ..., delivery: _Optional[int] = ..., time_ns: _Optional[int] = ..., is_repeated: bool = ...) -> None: ...

class Envelope(_message.Message):
    __slots__ = ["applied_ns", "deaths", "joined", "parcels", "replica"]
    APPLIED_NS_FIELD_NUMBER: _ClassVar[int]
    DEATHS_FIELD_NUMBER: _ClassVar[int]
    JOINED_FIELD_NUMBER: _ClassVar[int]
    PARCELS_FIELD_NUMBER: _ClassVar[int]
    REPLICA_FIELD_NUMBER: _ClassVar[int]
    applied_ns: int
    deaths: _containers.RepeatedCompositeFieldContainer[Death]
    joined: _containers.RepeatedScalarFieldContainer[str]
    parcels: _containers.RepeatedCompositeFieldContainer[Parcel]
    replica: str
    def __init__(self, replica: _Optional[str] = ..., joined: _Optional[_Iterable[str]] = ..., parcels: _Optional[_Iterable[_Union[Parcel, _Mapping]]] = ..., deaths: _Optional[_Iterable[_Union[Death, _Mapping]]] = ..., applied_ns: _Optional[int] = ...) -> None: ...

class FeedDown(_message.Message):
    __slots__ = ["applied_ns", "envelope", "flushed_ns", "hurries", "poll_ns", "refusal"]
    APPLIED_NS_FIELD_NUMBER: _ClassVar[int]
    ENVELOPE_FIELD_NUMBER: _ClassVar[int]
    FLUSHED_NS_FIELD_NUMBER: _ClassVar[int]
    HURRIES_FIELD_NUMBER: _ClassVar[int]
    POLL_NS_FIELD_NUMBER: _ClassVar[int]
    REFUSAL_FIELD_NUMBER: _ClassVar[int]
    applied_ns: int
    envelope: Envelope
    flushed_ns: int
    hurries: bool
    poll_ns: int
    refusal: str
    def __init__(self, poll_ns: _Optional[int] = ..., applied_ns: _Optional[int] = ..., flushed_ns: _Optional[int] = ..., refusal: _Optional[str] = ..., envelope: _Optional[_Union[Envelope, _Mapping]] = ..., hurries: bool = ...) -> None: ...

class FeedUp(_message.Message):
    __slots__ = ["changes", "entrusted_ns", "envelope", "flush_ns", "forgiving", "leaving", "member", "names", "node", "resumes", "values", "values_ns", "votes", "vouched_ns"]
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    ENTRUSTED_NS_FIELD_NUMBER: _ClassVar[int]
    ENVELOPE_FIELD_NUMBER: _ClassVar[int]
    FLUSH_NS_FIELD_NUMBER: _ClassVar[int]
    FORGIVING_FIELD_NUMBER: _ClassVar[int]
    LEAVING_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    NAMES_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    RESUMES_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    VALUES_NS_FIELD_NUMBER: _ClassVar[int]
    VOTES_FIELD_NUMBER: _ClassVar[int]
    VOUCHED_NS_FIELD_NUMBER: _ClassVar[int]
    changes: _containers.RepeatedCompositeFieldContainer[Write]
    entrusted_ns: int
    envelope: Envelope
    flush_ns: int
    forgiving: bool
    leaving: bool
    member: str
    names: _containers.RepeatedScalarFieldContainer[str]
    node: str
    resumes: bool
    values: _containers.RepeatedCompositeFieldContainer[Write]
    values_ns: int
    votes: _containers.RepeatedCompositeFieldContainer[Write]
    vouched_ns: int
    def __init__(self, node: _Optional[str] = ..., member: _Optional[str] = ..., values: _Optional[_Iterable[_Union[Write, _Mapping]]] = ..., votes: _Optional[_Iterable[_Union[Write, _Mapping]]] = ..., values_ns: _Optional[int] = ..., resumes: bool = ..., names: _Optional[_Iterable[str]] = ..., changes: _Optional[_Iterable[_Union[Write, _Mapping]]] = ..., vouched_ns: _Optional[int] = ..., flush_ns: _Optional[int] = ..., leaving: bool = ..., forgiving: bool = ..., entrusted_ns: _Optional[int] = ..., envelope: _Optional[_Union[Envelope, _Mapping]] = ...) -> None: ...

class NodeSnapshot(_message.Message):
    __slots__ = ["remote_members", "snapshot", "values"]
    REMOTE_MEMBERS_FIELD_NUMBER: _ClassVar[int]
    SNAPSHOT_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    remote_members: _containers.RepeatedScalarFieldContainer[str]
    snapshot: bytes
    values: _containers.RepeatedCompositeFieldContainer[Write]
    def __init__(self, snapshot: _Optional[bytes] = ..., values: _Optional[_Iterable[_Union[Write, _Mapping]]] = ..., remote_members: _Optional[_Iterable[str]] = ...) -> None: ...

class Parcel(_message.Message):
    __slots__ = ["channel", "ends", "frame"]
    CHANNEL_FIELD_NUMBER: _ClassVar[int]
    ENDS_FIELD_NUMBER: _ClassVar[int]
    FRAME_FIELD_NUMBER: _ClassVar[int]
    channel: int
    ends: bool
    frame: bytes
    def __init__(self, channel: _Optional[int] = ..., frame: _Optional[bytes] = ..., ends: bool = ...) -> None: ...

class Write(_message.Message):
    __slots__ = ["basis", "cause", "compared", "has_key", "key", "name", "place", "time_ns", "value", "written_ns"]
    class Value(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = []
    BASIS_FIELD_NUMBER: _ClassVar[int]
    CAUSE_FIELD_NUMBER: _ClassVar[int]
    COMPARED_FIELD_NUMBER: _ClassVar[int]
    FALSE: Write.Value
    HAS_KEY_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    PLACE_FIELD_NUMBER: _ClassVar[int]
    TIME_NS_FIELD_NUMBER: _ClassVar[int]
    TRUE: Write.Value
    UNKNOWN: Write.Value
    VALUE_FIELD_NUMBER: _ClassVar[int]
    WRITTEN_NS_FIELD_NUMBER: _ClassVar[int]
    basis: int
    cause: bytes
    compared: bytes
    has_key: bool
    key: str
    name: str
    place: _relay_pb2.Place
    time_ns: int
    value: Write.Value
    written_ns: int
    def __init__(self, time_ns: _Optional[int] = ..., name: _Optional[str] = ..., value: _Optional[_Union[Write.Value, str]] = ..., has_key: bool = ..., key: _Optional[str] = ..., cause: _Optional[bytes] = ..., basis: _Optional[int] = ..., place: _Optional[_Union[_relay_pb2.Place, _Mapping]] = ..., compared: _Optional[bytes] = ..., written_ns: _Optional[int] = ...) -> None: ...
