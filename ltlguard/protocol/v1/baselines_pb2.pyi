from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class CentralPacket(_message.Message):
    __slots__ = ["fingerprint", "gaps", "incarnation", "keys", "sender", "sequence", "values", "writes"]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    GAPS_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    WRITES_FIELD_NUMBER: _ClassVar[int]
    fingerprint: int
    gaps: _containers.RepeatedScalarFieldContainer[int]
    incarnation: int
    keys: _containers.RepeatedScalarFieldContainer[str]
    sender: str
    sequence: int
    values: _containers.RepeatedScalarFieldContainer[bytes]
    writes: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, sender: _Optional[str] = ..., incarnation: _Optional[int] = ..., sequence: _Optional[int] = ..., fingerprint: _Optional[int] = ..., gaps: _Optional[_Iterable[int]] = ..., writes: _Optional[_Iterable[int]] = ..., keys: _Optional[_Iterable[str]] = ..., values: _Optional[_Iterable[bytes]] = ...) -> None: ...

class PaperMessage(_message.Message):
    __slots__ = ["checked", "cube", "earliest", "kind", "location", "possible", "since_ns", "updated"]
    class Kind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = []
    AGGREGATE: PaperMessage.Kind
    ANNOUNCE: PaperMessage.Kind
    CHECKED_FIELD_NUMBER: _ClassVar[int]
    CUBE_FIELD_NUMBER: _ClassVar[int]
    DELEGATE: PaperMessage.Kind
    EARLIEST_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    LOCATION_FIELD_NUMBER: _ClassVar[int]
    POSSIBLE_FIELD_NUMBER: _ClassVar[int]
    SINCE_NS_FIELD_NUMBER: _ClassVar[int]
    UPDATED_FIELD_NUMBER: _ClassVar[int]
    checked: bytes
    cube: int
    earliest: int
    kind: PaperMessage.Kind
    location: int
    possible: _containers.RepeatedScalarFieldContainer[int]
    since_ns: int
    updated: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, kind: _Optional[_Union[PaperMessage.Kind, str]] = ..., since_ns: _Optional[int] = ..., location: _Optional[int] = ..., cube: _Optional[int] = ..., possible: _Optional[_Iterable[int]] = ..., updated: _Optional[_Iterable[int]] = ..., checked: _Optional[bytes] = ..., earliest: _Optional[int] = ...) -> None: ...

class PaperPacket(_message.Message):
    __slots__ = ["fingerprint", "incarnation", "messages", "sender", "sequence"]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    MESSAGES_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    fingerprint: int
    incarnation: int
    messages: _containers.RepeatedCompositeFieldContainer[PaperMessage]
    sender: str
    sequence: int
    def __init__(self, sender: _Optional[str] = ..., incarnation: _Optional[int] = ..., sequence: _Optional[int] = ..., fingerprint: _Optional[int] = ..., messages: _Optional[_Iterable[_Union[PaperMessage, _Mapping]]] = ...) -> None: ...
