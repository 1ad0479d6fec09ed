"""The libraries whose calls are loads. Each is wrapped only while a class that it could build is watched."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import ModuleType

from ltlguard.instrument import loading
from ltlguard.instrument.hooks import Hooks
from ltlguard.instrument.libraries import msgspec, pydantic
from ltlguard.instrument.patches import Patches

_CONSEQUENCE = "an object that it builds is read only at its first watched write"
_hooks = Hooks()


def hook(cls: type) -> None:
    """Follow the libraries that can build objects of this class."""
    loading.forget_plans()
    wanted: dict[str, Callable[[ModuleType, list[Patches]], None]] = {
        "yaml.constructor": partial(_hook_method, "BaseConstructor", "construct_document"),
        "jsonpickle.unpickler": partial(_hook_method, "Unpickler", "restore"),
    }
    if hasattr(cls, "__dataclass_fields__") or hasattr(cls, "__pydantic_validator__"):
        wanted["pydantic_core"] = pydantic.hook_validators
    if any(hasattr(cls, sign) for sign in ("__dataclass_fields__", "__attrs_attrs__", "__struct_fields__")):
        wanted["msgspec"] = msgspec.hook_decoders
    for module, patch in wanted.items():
        _hooks.add(module, patch, _CONSEQUENCE)


def unhook() -> None:
    """Leave the libraries as they were."""
    _hooks.undo()
    loading.forget_plans()


def _hook_method(owner: str, name: str, module: ModuleType, patches: list[Patches]) -> None:
    cls = getattr(module, owner)
    patches.append(patched := Patches(cls))
    patched.set(name, loading.loader(getattr(cls, name)))
