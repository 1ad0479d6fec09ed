"""Keys as text."""

from __future__ import annotations

MAX_KEY_LENGTH = 256
_DIGEST_BYTES = 16


def key_text(key: object) -> str:
    """At most MAX_KEY_LENGTH characters that UTF-8 can hold. Raises for a key that has no text form."""
    text = key if type(key) is str else f"{key}" if type(key) is int else _text(key)
    if not text.isascii():
        text = text.encode(errors="backslashreplace").decode()
    if len(text) <= MAX_KEY_LENGTH:
        return text
    from hashlib import blake2b

    digest = blake2b(text.encode(), digest_size=_DIGEST_BYTES).hexdigest()
    return f"{text[: MAX_KEY_LENGTH - len(digest) - 1]}#{digest}"


def _text(key: object) -> str:
    if type(key) is int or type(key) is float or type(key) is bool or key is None:
        return str(key)
    if isinstance(key, str):
        return str.__str__(key)
    if hasattr(type(key), "_member_map_"):  # An enum stands for its value, as it does in JSON.
        return _text(key._value_)  # type: ignore[attr-defined]
    if isinstance(key, int):
        return int.__repr__(key)
    if isinstance(key, bytes):
        return key.decode(errors="backslashreplace")
    if isinstance(key, tuple):
        return "/".join(_text(part).replace("\\", "\\\\").replace("/", "\\/") for part in key)
    if key.__class__.__str__ is object.__str__:  # It would fall back on `repr`.
        raise TypeError(f"a {key.__class__.__name__} has no __str__, so it cannot be a key")
    return str.__str__(str(key))
