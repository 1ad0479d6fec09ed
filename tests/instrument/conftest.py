import weakref

import pytest

from ltlguard.instrument import attachment, declarations, running
from tests.instrument.tap import Tap


@pytest.fixture
def tap(monkeypatch):
    """A journal to attach, in a process where nothing has been declared yet."""
    monkeypatch.setattr(declarations, "_entries", {})
    monkeypatch.setattr(running, "calls", weakref.WeakValueDictionary())
    yield Tap()
    attachment.detach()


@pytest.fixture(params=["monitored first", "defined first"])
def monitored(request, tap):
    """Decorates a function that defines classes: runs it with monitoring begun before it, or after."""

    def decorator(*names):
        def run(define):
            if request.param == "monitored first":
                tap.attach(*names)
                return define()
            defined = define()
            tap.attach(*names)
            return defined

        return run

    return decorator
