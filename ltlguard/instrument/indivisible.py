"""Several steps as one, without a lock.

Under a debugger, a profiler or a coverage tool, the interpreter may switch threads or run a signal handler between
any two lines of Python. It never does inside one call of a built-in function that calls only built-in functions.
"""

from __future__ import annotations

from itertools import chain, starmap
from operator import call, not_

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

    Step = tuple[Any, ...]
    """A built-in function, then its arguments."""


def at_once(conditions: Iterable[Step], *steps: Step) -> bool:
    """Take the steps if every condition gives a true result, and say whether they did. A step must return None."""
    return not any(chain(map(not_, starmap(call, conditions)), starmap(call, steps)))
