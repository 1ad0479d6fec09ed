"""Checks on the arguments of decorators, so that a mistake shows where it was made."""

from __future__ import annotations

EVENTS = ("write", "commit", "insert", "delete")
"""What `on` may be."""
PULSES = ("insert", "delete")


def check_name(name: object, decorator: str) -> str:
    """A proposition's name as its own node knows it."""
    if not isinstance(name, str):
        raise TypeError(f'{decorator} needs a name, as in {decorator}("busy"), not a {type(name).__name__}')
    if not name or "." in name:
        raise TypeError(f"{decorator} needs a name without its node, such as 'paid', not {name!r}")
    return name


def check_reading(attr: object, when: object, key: object) -> None:
    """The arguments that say how a proposition is read."""
    if attr is not None and not (isinstance(attr, str) and attr.isidentifier()):
        raise TypeError("attr must be the name of one attribute; use a predicate to reach further")
    if when is not None and not callable(when):
        raise TypeError(f"a predicate must be callable, not a {type(when).__name__}")
    if not (key is None or callable(key) or (isinstance(key, str) and key.isidentifier())):
        raise TypeError("key must be the name of one attribute, or a function of the object")
    for function in (when, key):
        check_plain(function)


def check_on(on: object) -> str:
    if on not in EVENTS:
        from difflib import get_close_matches

        close = get_close_matches(str(on).lower(), EVENTS, n=1)
        hint = f'; did you mean "{close[0]}"?' if close else ""
        raise TypeError(f'on must be "write", "commit", "insert" or "delete", not {on!r}{hint}')
    return str(on)


def always(row: object) -> bool:
    """The predicate of a pulse that has no condition."""
    return True


def check_plain(function: object) -> None:
    """Refuse a coroutine or generator function: its result would always count as true."""
    generator, coroutine, async_generator = 0x20, 0x80, 0x200  # As in `inspect`, which is slow to import.
    flags = getattr(getattr(function, "__code__", None), "co_flags", 0)
    if flags & (generator | coroutine | async_generator):
        raise TypeError("a predicate or key function cannot be async or a generator")
