"""pydantic 2 models, which are mostly built without their `__init__`."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any

from ltlguard.instrument.methods import constructing, wrap
from ltlguard.instrument.patches import lookup
from ltlguard.instrument.reader import Reader, building

_FACTORIES = ("model_validate", "model_validate_json", "model_validate_strings", "model_construct")
_COPIERS = ("model_copy", "__copy__", "__deepcopy__")
_FILLED_LAST = "__pydantic_fields_set__"

_made: ContextVar[dict[int, Any] | None] = ContextVar("ltlguard.made", default=None)
"""The objects that the running factory has begun. They count as under construction until it returns."""


class PydanticReader(Reader):
    """Reads a model when its validators are through with it."""

    uses_descriptors = False

    def adapt(self) -> None:
        for name in _FACTORIES:
            if isinstance(lookup(self.cls, name), classmethod):
                self.patches.set(name, self._class_factory(name))
        for name in _COPIERS:
            wrap(self, name, _factory)
        wrap(self, "model_post_init", constructing)

        # A model inside another, or a request's body, is built by pydantic-core alone. The one sign of that
        # is this slot being filled.
        slot = lookup(self.cls, _FILLED_LAST)

        def fill(obj: Any, value: object) -> None:
            fresh = not hasattr(obj, _FILLED_LAST)
            slot.__set__(obj, value)
            if not fresh or id(obj) in building:
                return
            if (made := _made.get()) is not None:
                made[id(obj)] = obj
                building.add(id(obj))
            elif not (obj.__pydantic_post_init__ or obj.__pydantic_root_model__):
                _read(obj)

        self.patches.set(_FILLED_LAST, property(slot.__get__, fill, slot.__delete__))

    def _class_factory(self, name: str) -> Any:
        owner: Any = self.cls
        own = vars(owner).get(name)

        def original(cls: type, /, *args: Any, **kwargs: Any) -> Any:
            method = getattr(super(owner, cls), name) if own is None else own.__get__(None, cls)
            return method(*args, **kwargs)

        return classmethod(wraps(lookup(owner, name).__func__)(_factory(original)))


def _factory(original: Callable[..., Any]) -> Callable[..., Any]:
    def make(*args: Any, **kwargs: Any) -> Any:
        if _made.get() is not None:
            return original(*args, **kwargs)
        made: dict[int, Any] = {}
        token = _made.set(made)
        try:
            result = original(*args, **kwargs)
        finally:
            _made.reset(token)
            building.difference_update(made)
        for obj in made.values():
            _read(obj)
        return result

    return make


def _read(obj: Any) -> None:
    if (reader := getattr(type(obj), "__ltlguard__", None)) is not None:
        reader.built(obj)
