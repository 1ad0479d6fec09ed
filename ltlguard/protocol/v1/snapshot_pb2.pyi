from ltlguard.protocol.v1 import relay_pb2 as _relay_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class LinkState(_message.Message):
    __slots__ = ["agreed", "first_incarnation", "first_ran", "has_left", "incarnation", "is_greeted", "oldest_ns", "owes_hello", "packet", "peer", "received", "sent"]
    class FirstRanEntry(_message.Message):
        __slots__ = ["key", "value"]
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: int
        def __init__(self, key: _Optional[int] = ..., value: _Optional[int] = ...) -> None: ...
    AGREED_FIELD_NUMBER: _ClassVar[int]
    FIRST_INCARNATION_FIELD_NUMBER: _ClassVar[int]
    FIRST_RAN_FIELD_NUMBER: _ClassVar[int]
    HAS_LEFT_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    IS_GREETED_FIELD_NUMBER: _ClassVar[int]
    OLDEST_NS_FIELD_NUMBER: _ClassVar[int]
    OWES_HELLO_FIELD_NUMBER: _ClassVar[int]
    PACKET_FIELD_NUMBER: _ClassVar[int]
    PEER_FIELD_NUMBER: _ClassVar[int]
    RECEIVED_FIELD_NUMBER: _ClassVar[int]
    SENT_FIELD_NUMBER: _ClassVar[int]
    agreed: _containers.RepeatedScalarFieldContainer[int]
    first_incarnation: int
    first_ran: _containers.ScalarMap[int, int]
    has_left: bool
    incarnation: int
    is_greeted: bool
    oldest_ns: int
    owes_hello: bool
    packet: bytes
    peer: str
    received: int
    sent: int
    def __init__(self, peer: _Optional[str] = ..., incarnation: _Optional[int] = ..., is_greeted: bool = ..., owes_hello: bool = ..., has_left: bool = ..., sent: _Optional[int] = ..., received: _Optional[int] = ..., first_ran: _Optional[_Mapping[int, int]] = ..., agreed: _Optional[_Iterable[int]] = ..., packet: _Optional[bytes] = ..., oldest_ns: _Optional[int] = ..., first_incarnation: _Optional[int] = ...) -> None: ...

class Note(_message.Message):
    __slots__ = ["message", "node"]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    message: _relay_pb2.Message
    node: int
    def __init__(self, node: _Optional[int] = ..., message: _Optional[_Union[_relay_pb2.Message, _Mapping]] = ...) -> None: ...

class RuleState(_message.Message):
    __slots__ = ["amnesia_is_brief", "amnesia_ns", "distrusts_starts", "fingerprint", "finished", "finished_ns", "notes", "restarted", "runs", "start_ns", "summary", "summary_count", "was_opened"]
    AMNESIA_IS_BRIEF_FIELD_NUMBER: _ClassVar[int]
    AMNESIA_NS_FIELD_NUMBER: _ClassVar[int]
    DISTRUSTS_STARTS_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    FINISHED_FIELD_NUMBER: _ClassVar[int]
    FINISHED_NS_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    RESTARTED_FIELD_NUMBER: _ClassVar[int]
    RUNS_FIELD_NUMBER: _ClassVar[int]
    START_NS_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_COUNT_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    WAS_OPENED_FIELD_NUMBER: _ClassVar[int]
    amnesia_is_brief: bool
    amnesia_ns: _containers.RepeatedScalarFieldContainer[int]
    distrusts_starts: bool
    fingerprint: int
    finished: _containers.RepeatedScalarFieldContainer[str]
    finished_ns: _containers.RepeatedScalarFieldContainer[int]
    notes: _containers.RepeatedCompositeFieldContainer[Note]
    restarted: bool
    runs: _containers.RepeatedCompositeFieldContainer[RunState]
    start_ns: int
    summary: _containers.RepeatedScalarFieldContainer[bytes]
    summary_count: int
    was_opened: bool
    def __init__(self, fingerprint: _Optional[int] = ..., was_opened: bool = ..., restarted: bool = ..., start_ns: _Optional[int] = ..., amnesia_ns: _Optional[_Iterable[int]] = ..., amnesia_is_brief: bool = ..., runs: _Optional[_Iterable[_Union[RunState, _Mapping]]] = ..., finished: _Optional[_Iterable[str]] = ..., finished_ns: _Optional[_Iterable[int]] = ..., summary: _Optional[_Iterable[bytes]] = ..., summary_count: _Optional[int] = ..., notes: _Optional[_Iterable[_Union[Note, _Mapping]]] = ..., distrusts_starts: bool = ...) -> None: ...

class RunState(_message.Message):
    __slots__ = ["message", "missing", "recovered", "touched_ns", "unwritten"]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    MISSING_FIELD_NUMBER: _ClassVar[int]
    RECOVERED_FIELD_NUMBER: _ClassVar[int]
    TOUCHED_NS_FIELD_NUMBER: _ClassVar[int]
    UNWRITTEN_FIELD_NUMBER: _ClassVar[int]
    message: _relay_pb2.Message
    missing: bytes
    recovered: int
    touched_ns: int
    unwritten: bytes
    def __init__(self, message: _Optional[_Union[_relay_pb2.Message, _Mapping]] = ..., missing: _Optional[bytes] = ..., unwritten: _Optional[bytes] = ..., touched_ns: _Optional[int] = ..., recovered: _Optional[int] = ...) -> None: ...

class Snapshot(_message.Message):
    __slots__ = ["incarnation", "known_names", "links", "rules", "vouched_ns"]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    KNOWN_NAMES_FIELD_NUMBER: _ClassVar[int]
    LINKS_FIELD_NUMBER: _ClassVar[int]
    RULES_FIELD_NUMBER: _ClassVar[int]
    VOUCHED_NS_FIELD_NUMBER: _ClassVar[int]
    incarnation: int
    known_names: _containers.RepeatedScalarFieldContainer[str]
    links: _containers.RepeatedCompositeFieldContainer[LinkState]
    rules: _containers.RepeatedCompositeFieldContainer[RuleState]
    vouched_ns: int
    def __init__(self, incarnation: _Optional[int] = ..., vouched_ns: _Optional[int] = ..., links: _Optional[_Iterable[_Union[LinkState, _Mapping]]] = ..., rules: _Optional[_Iterable[_Union[RuleState, _Mapping]]] = ..., known_names: _Optional[_Iterable[str]] = ...) -> None: ...
