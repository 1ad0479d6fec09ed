"""A change: the one thing that instrumentation produces and the protocol consumes.

Changes and origins are plain tuples. There are millions, and the garbage collector ignores such tuples.
"""

from ltlguard.values import Value

Place = tuple[str, int, str]
"""`(file, line, function)` in the application's code."""

Origin = tuple[bytes | None, Place | None, int]
"""`(span, place, basis)`. The span is 16 bytes of trace id, 8 of span id and 1 of trace flags."""

CAUSE_BYTES = 25

WRITTEN = 0
"""The basis of an ordinary write."""
LOADED = 1
"""The value was read from a row, so nobody knows when it came to be. A verdict that rests on it is not certain."""
WRITTEN_BACK = 2
"""A column was committed as it had been loaded. That counts only for a key that the monitor has seen."""
INHERITED = 3
"""A forked process has its parent's value. Only a name whose processes are counted says so, and only to its process."""
CLOSE = 4
"""Another host of the node wrote within the skew of their clocks. A verdict that may rest on that is not certain."""

Content = bool | Value | None
"""None while the truth cannot be known, as when a predicate raised. A name that some rule compares has a Value."""

Change = tuple[int, str, Content, str | None, Origin | None]
"""`(time_ns, name, value, key, origin)`. Without an origin, it is an ordinary write outside any span."""

LOST = ""
"""The name of a change that says: changes are missing here. One marks where a loss begins, and one where it ends.

Its value is True where the node has kept its state, and lost only the last changes of a process that died.
"""

DECLARED = "\0"
"""Put before a name, it makes that of a change which says: this process declares or writes the name."""

UNSEEN = DECLARED + "\0"
"""Begins the name of a change which says: some writes to a class go unseen here.

The flaw, the class and its names follow, with a NUL between each two. The flaws are:
"""
MISSED = "missed"
"""A write may never be seen."""
LATE = "late"
"""An object is read whole, but only before the first write to it."""
SPLIT = "split"
"""What builds an object is seen as several changes."""

ANY_EVENT = "(any event)"
"""The name that pulses along with every pulse of its node, for a rule with `events = "all"`."""

LAST_LETTER = "(end)"
"""The name whose pulse ends a run from outside, as the last row of a complete trace does."""
