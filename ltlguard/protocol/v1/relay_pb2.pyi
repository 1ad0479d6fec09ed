from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Blank(_message.Message):
    __slots__ = ["is_brief", "node", "since_ns", "written_ns"]
    IS_BRIEF_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    SINCE_NS_FIELD_NUMBER: _ClassVar[int]
    WRITTEN_NS_FIELD_NUMBER: _ClassVar[int]
    is_brief: bool
    node: int
    since_ns: int
    written_ns: int
    def __init__(self, node: _Optional[int] = ..., since_ns: _Optional[int] = ..., written_ns: _Optional[int] = ..., is_brief: bool = ...) -> None: ...

class Bundle(_message.Message):
    __slots__ = ["fingerprint", "messages"]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    MESSAGES_FIELD_NUMBER: _ClassVar[int]
    fingerprint: int
    messages: _containers.RepeatedCompositeFieldContainer[Message]
    def __init__(self, fingerprint: _Optional[int] = ..., messages: _Optional[_Iterable[_Union[Message, _Mapping]]] = ...) -> None: ...

class Caveat(_message.Message):
    __slots__ = ["is_doubt", "since_ns", "text", "until_ns"]
    IS_DOUBT_FIELD_NUMBER: _ClassVar[int]
    SINCE_NS_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    UNTIL_NS_FIELD_NUMBER: _ClassVar[int]
    is_doubt: bool
    since_ns: int
    text: str
    until_ns: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, text: _Optional[str] = ..., is_doubt: bool = ..., since_ns: _Optional[int] = ..., until_ns: _Optional[_Iterable[int]] = ...) -> None: ...

class Caveats(_message.Message):
    __slots__ = ["items", "node", "time_ns"]
    ITEMS_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    TIME_NS_FIELD_NUMBER: _ClassVar[int]
    items: _containers.RepeatedCompositeFieldContainer[Caveat]
    node: int
    time_ns: int
    def __init__(self, node: _Optional[int] = ..., time_ns: _Optional[int] = ..., items: _Optional[_Iterable[_Union[Caveat, _Mapping]]] = ...) -> None: ...

class Columns(_message.Message):
    __slots__ = ["keys", "kind", "shape", "spans", "times"]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    SPANS_FIELD_NUMBER: _ClassVar[int]
    TIMES_FIELD_NUMBER: _ClassVar[int]
    keys: _containers.RepeatedScalarFieldContainer[str]
    kind: int
    shape: bytes
    spans: bytes
    times: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, kind: _Optional[int] = ..., keys: _Optional[_Iterable[str]] = ..., shape: _Optional[bytes] = ..., times: _Optional[_Iterable[int]] = ..., spans: _Optional[bytes] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ["fingerprints", "greets", "late_starts", "met_before", "restarted", "wants_reply"]
    class FingerprintsEntry(_message.Message):
        __slots__ = ["key", "value"]
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    FINGERPRINTS_FIELD_NUMBER: _ClassVar[int]
    GREETS_FIELD_NUMBER: _ClassVar[int]
    LATE_STARTS_FIELD_NUMBER: _ClassVar[int]
    MET_BEFORE_FIELD_NUMBER: _ClassVar[int]
    RESTARTED_FIELD_NUMBER: _ClassVar[int]
    WANTS_REPLY_FIELD_NUMBER: _ClassVar[int]
    fingerprints: _containers.ScalarMap[str, int]
    greets: int
    late_starts: _containers.RepeatedScalarFieldContainer[str]
    met_before: bool
    restarted: _containers.RepeatedScalarFieldContainer[str]
    wants_reply: bool
    def __init__(self, greets: _Optional[int] = ..., wants_reply: bool = ..., fingerprints: _Optional[_Mapping[str, int]] = ..., restarted: _Optional[_Iterable[str]] = ..., met_before: bool = ..., late_starts: _Optional[_Iterable[str]] = ...) -> None: ...

class Message(_message.Message):
    __slots__ = ["blanks", "born", "bounds", "caveats", "columns", "doubt", "duty", "epoch", "key", "kind", "layout", "location", "memory", "prelude_sizes", "preludes", "report_id", "since_ns", "step_ns", "times", "trail", "windows"]
    class Kind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = []
    AGGREGATE: Message.Kind
    ASK: Message.Kind
    BLANKS_FIELD_NUMBER: _ClassVar[int]
    BORN_FIELD_NUMBER: _ClassVar[int]
    BOUNDS_FIELD_NUMBER: _ClassVar[int]
    CAVEATS_FIELD_NUMBER: _ClassVar[int]
    COLUMNS: Message.Kind
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    COMPACT: Message.Kind
    DELEGATE: Message.Kind
    DOUBT_FIELD_NUMBER: _ClassVar[int]
    DROP: Message.Kind
    DUTY_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    FINISH: Message.Kind
    FORGET: Message.Kind
    HANDOVER: Message.Kind
    KEY_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    LAYOUT_FIELD_NUMBER: _ClassVar[int]
    LOCATION_FIELD_NUMBER: _ClassVar[int]
    MEMORY_FIELD_NUMBER: _ClassVar[int]
    NOTICE: Message.Kind
    PRELUDES_FIELD_NUMBER: _ClassVar[int]
    PRELUDE_SIZES_FIELD_NUMBER: _ClassVar[int]
    REPORT_ID_FIELD_NUMBER: _ClassVar[int]
    SINCE_NS_FIELD_NUMBER: _ClassVar[int]
    STEP_NS_FIELD_NUMBER: _ClassVar[int]
    TIMES_FIELD_NUMBER: _ClassVar[int]
    TRAIL_FIELD_NUMBER: _ClassVar[int]
    VERDICT: Message.Kind
    WINDOWS_FIELD_NUMBER: _ClassVar[int]
    blanks: _containers.RepeatedCompositeFieldContainer[Blank]
    born: _containers.RepeatedScalarFieldContainer[int]
    bounds: _containers.RepeatedScalarFieldContainer[int]
    caveats: _containers.RepeatedCompositeFieldContainer[Caveats]
    columns: Columns
    doubt: int
    duty: bytes
    epoch: int
    key: str
    kind: Message.Kind
    layout: _containers.RepeatedScalarFieldContainer[int]
    location: int
    memory: bytes
    prelude_sizes: _containers.RepeatedScalarFieldContainer[int]
    preludes: _containers.RepeatedCompositeFieldContainer[Prelude]
    report_id: str
    since_ns: _containers.RepeatedScalarFieldContainer[int]
    step_ns: int
    times: bytes
    trail: _containers.RepeatedCompositeFieldContainer[Move]
    windows: _containers.RepeatedCompositeFieldContainer[Window]
    def __init__(self, kind: _Optional[_Union[Message.Kind, str]] = ..., key: _Optional[str] = ..., epoch: _Optional[int] = ..., step_ns: _Optional[int] = ..., location: _Optional[int] = ..., bounds: _Optional[_Iterable[int]] = ..., duty: _Optional[bytes] = ..., windows: _Optional[_Iterable[_Union[Window, _Mapping]]] = ..., trail: _Optional[_Iterable[_Union[Move, _Mapping]]] = ..., doubt: _Optional[int] = ..., blanks: _Optional[_Iterable[_Union[Blank, _Mapping]]] = ..., born: _Optional[_Iterable[int]] = ..., caveats: _Optional[_Iterable[_Union[Caveats, _Mapping]]] = ..., preludes: _Optional[_Iterable[_Union[Prelude, _Mapping]]] = ..., memory: _Optional[bytes] = ..., since_ns: _Optional[_Iterable[int]] = ..., report_id: _Optional[str] = ..., columns: _Optional[_Union[Columns, _Mapping]] = ..., layout: _Optional[_Iterable[int]] = ..., times: _Optional[bytes] = ..., prelude_sizes: _Optional[_Iterable[int]] = ...) -> None: ...

class Move(_message.Message):
    __slots__ = ["age", "causes", "changed", "cube", "origins", "source", "values"]
    AGE_FIELD_NUMBER: _ClassVar[int]
    CAUSES_FIELD_NUMBER: _ClassVar[int]
    CHANGED_FIELD_NUMBER: _ClassVar[int]
    CUBE_FIELD_NUMBER: _ClassVar[int]
    ORIGINS_FIELD_NUMBER: _ClassVar[int]
    SOURCE_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    age: int
    causes: bytes
    changed: bytes
    cube: int
    origins: _containers.RepeatedCompositeFieldContainer[Origin]
    source: int
    values: bytes
    def __init__(self, age: _Optional[int] = ..., source: _Optional[int] = ..., cube: _Optional[int] = ..., changed: _Optional[bytes] = ..., values: _Optional[bytes] = ..., causes: _Optional[bytes] = ..., origins: _Optional[_Iterable[_Union[Origin, _Mapping]]] = ...) -> None: ...

class Origin(_message.Message):
    __slots__ = ["node", "place", "span"]
    NODE_FIELD_NUMBER: _ClassVar[int]
    PLACE_FIELD_NUMBER: _ClassVar[int]
    SPAN_FIELD_NUMBER: _ClassVar[int]
    node: int
    place: Place
    span: bytes
    def __init__(self, node: _Optional[int] = ..., span: _Optional[bytes] = ..., place: _Optional[_Union[Place, _Mapping]] = ...) -> None: ...

class Packet(_message.Message):
    __slots__ = ["bundles", "hello", "incarnation", "leaving", "sender", "sequence", "takes_short_forms"]
    BUNDLES_FIELD_NUMBER: _ClassVar[int]
    HELLO_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    LEAVING_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    TAKES_SHORT_FORMS_FIELD_NUMBER: _ClassVar[int]
    bundles: _containers.RepeatedCompositeFieldContainer[Bundle]
    hello: Hello
    incarnation: int
    leaving: bool
    sender: str
    sequence: int
    takes_short_forms: bool
    def __init__(self, sender: _Optional[str] = ..., incarnation: _Optional[int] = ..., sequence: _Optional[int] = ..., bundles: _Optional[_Iterable[_Union[Bundle, _Mapping]]] = ..., hello: _Optional[_Union[Hello, _Mapping]] = ..., leaving: bool = ..., takes_short_forms: bool = ...) -> None: ...

class Place(_message.Message):
    __slots__ = ["file", "function", "line"]
    FILE_FIELD_NUMBER: _ClassVar[int]
    FUNCTION_FIELD_NUMBER: _ClassVar[int]
    LINE_FIELD_NUMBER: _ClassVar[int]
    file: str
    function: str
    line: int
    def __init__(self, file: _Optional[str] = ..., line: _Optional[int] = ..., function: _Optional[str] = ...) -> None: ...

class Prelude(_message.Message):
    __slots__ = ["flips", "gaps", "node", "sets"]
    FLIPS_FIELD_NUMBER: _ClassVar[int]
    GAPS_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    SETS_FIELD_NUMBER: _ClassVar[int]
    flips: int
    gaps: _containers.RepeatedScalarFieldContainer[int]
    node: int
    sets: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, node: _Optional[int] = ..., gaps: _Optional[_Iterable[int]] = ..., sets: _Optional[_Iterable[bytes]] = ..., flips: _Optional[int] = ...) -> None: ...

class Shape(_message.Message):
    __slots__ = ["cells", "example", "spans", "times"]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    EXAMPLE_FIELD_NUMBER: _ClassVar[int]
    SPANS_FIELD_NUMBER: _ClassVar[int]
    TIMES_FIELD_NUMBER: _ClassVar[int]
    cells: _containers.RepeatedScalarFieldContainer[int]
    example: bytes
    spans: int
    times: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, example: _Optional[bytes] = ..., times: _Optional[_Iterable[int]] = ..., spans: _Optional[int] = ..., cells: _Optional[_Iterable[int]] = ...) -> None: ...

class Window(_message.Message):
    __slots__ = ["caused", "causes", "gaps", "node", "placed", "places", "slots", "start", "values"]
    CAUSED_FIELD_NUMBER: _ClassVar[int]
    CAUSES_FIELD_NUMBER: _ClassVar[int]
    GAPS_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    PLACED_FIELD_NUMBER: _ClassVar[int]
    PLACES_FIELD_NUMBER: _ClassVar[int]
    SLOTS_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    caused: _containers.RepeatedScalarFieldContainer[int]
    causes: bytes
    gaps: _containers.RepeatedScalarFieldContainer[int]
    node: int
    placed: _containers.RepeatedScalarFieldContainer[int]
    places: _containers.RepeatedCompositeFieldContainer[Place]
    slots: _containers.RepeatedScalarFieldContainer[bytes]
    start: int
    values: bytes
    def __init__(self, node: _Optional[int] = ..., start: _Optional[int] = ..., gaps: _Optional[_Iterable[int]] = ..., values: _Optional[bytes] = ..., caused: _Optional[_Iterable[int]] = ..., causes: _Optional[bytes] = ..., places: _Optional[_Iterable[_Union[Place, _Mapping]]] = ..., placed: _Optional[_Iterable[int]] = ..., slots: _Optional[_Iterable[bytes]] = ...) -> None: ...
