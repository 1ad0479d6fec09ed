"""pydantic 2 builds models and dataclasses without their `__init__`."""

from __future__ import annotations

from functools import wraps
from types import ModuleType
from typing import Any

from ltlguard.instrument import advice, loading
from ltlguard.instrument.census import building
from ltlguard.instrument.frames import unblamed
from ltlguard.instrument.journal import UNSET
from ltlguard.instrument.methods import constructing, wrap
from ltlguard.instrument.patches import Patches, lookup
from ltlguard.instrument.reader import Reader

_FACTORIES = ("model_validate", "model_validate_json", "model_validate_strings", "model_construct")
_COPIERS = ("model_copy", "__copy__", "__deepcopy__")
_FILLED_LAST = "__pydantic_fields_set__"
_MORE_TO_COME = ("__pydantic_post_init__", "__pydantic_root_model__")
_VALIDATORS = ("validate_python", "validate_json", "validate_strings", "validate_assignment")


class PydanticReader(Reader):
    """Reads a model when its validators are through with it."""

    uses_descriptors = False
    reads_strangers = True

    def adapt(self) -> None:
        for name in _FACTORIES:
            if isinstance(lookup(self.cls, name), classmethod):
                self.patches.set(name, self._class_factory(name))
        for name in _COPIERS:
            wrap(self, name, loading.loader)
        wrap(self, "model_post_init", constructing)

        # A model inside another, or a request's body, is built by pydantic-core alone. The one sign of that
        # is this slot being filled.
        if (slot := lookup(self.cls, _FILLED_LAST)) is UNSET:
            advice.cannot_watch(self.cls, "this pydantic gives no sign when it builds a model inside another")
            return

        def fill(obj: Any, value: object) -> None:
            fresh = not hasattr(obj, _FILLED_LAST)
            slot.__set__(obj, value)
            if not fresh or id(obj) in building or loading.hold(obj):
                return
            if not any(getattr(type(obj), sign, None) for sign in _MORE_TO_COME):
                loading.read(obj)

        self.patches.set(_FILLED_LAST, property(slot.__get__, fill, slot.__delete__))

    @unblamed
    def _class_factory(self, name: str) -> Any:
        owner: Any = self.cls
        own = vars(owner).get(name)

        def original(cls: type, /, *args: Any, **kwargs: Any) -> Any:
            method = getattr(super(owner, cls), name) if own is None else own.__get__(None, cls)
            return method(*args, **kwargs)

        return classmethod(wraps(lookup(owner, name).__func__)(loading.loader(original)))


def hook_validators(core: ModuleType, patches: list[Patches]) -> None:
    """Make each validation that may build a watched object a load. All of pydantic goes through these methods."""
    patches.append(patched := Patches(core.SchemaValidator))
    for name in _VALIDATORS:
        patched.set(name, loading.loader(getattr(core.SchemaValidator, name), _plan))


def _plan(args: tuple[Any, ...], kwargs: dict[str, Any]) -> loading.Plan:
    return loading.plan_for(args[0], _schema)


def _schema(validator: Any) -> object:
    # `validate_call` runs a whole function of the application inside the validation, which must not be held back.
    schema = validator.__reduce__()[1][0]
    root = schema["schema"] if schema["type"] == "definitions" else schema
    return None if root["type"] == "call" and not isinstance(root["function"], type) else schema
