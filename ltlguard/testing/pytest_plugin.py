"""ltlguard's pytest plugin: the marker `ltlguard` and the fixture `ltlguard_monitor`.

pytest loads this for every project in the environment. Importing the package may start monitoring, so this file is
installed beside it, as the module `pytest_ltlguard`. It uses no hook wrappers, which differ between versions of pytest.
"""

from __future__ import annotations

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from collections.abc import Callable

    from ltlguard.testing import monitor

_MARKER = "ltlguard(formula, **options): fail the test unless the rule holds; see ltlguard.testing.monitor"
_open: dict[pytest.Item, ExitStack] = {}
"""The monitors of each test that is running with any."""


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", _MARKER)


@pytest.hookimpl(tryfirst=True)
def pytest_fixture_setup(request: pytest.FixtureRequest) -> None:
    # Wider fixtures are set up for whichever test comes first, so they are part of none.
    if request.scope == "function":
        _begin_marked(request.node)


@pytest.hookimpl(trylast=True)
def pytest_runtest_setup(item: pytest.Item) -> None:
    _begin_marked(item)


@pytest.hookimpl(trylast=True)
def pytest_runtest_call(item: pytest.Item) -> None:
    """Runs after the test, and only if that passed: a violation is then the test's own failure."""
    __tracebackhide__ = True
    if monitors := _open.get(item):
        try:
            monitors.close()
        except AssertionError as error:
            failure = "\n".join([str(error), *getattr(error, "__notes__", ())])
        else:
            return
        pytest.fail(failure, pytrace=False)


@pytest.fixture
def ltlguard_monitor(request: pytest.FixtureRequest) -> Callable[..., monitor]:
    """A function like `ltlguard.testing.monitor`, whose rule holds from the call to the end of the test."""
    return lambda *arguments, **options: _begin(request.node, arguments, options)


def _begin_marked(item: pytest.Item) -> None:
    if item not in _open:
        for marker in list(item.iter_markers("ltlguard")):
            try:
                _begin(item, marker.args, marker.kwargs)
            except (
                ValueError,
                TypeError,
            ) as error:  # The mistake is in the marker; our frames would bury it.
                raise pytest.fail.Exception(f"@pytest.mark.ltlguard: {error}", pytrace=False) from None


def _begin(item: pytest.Item, arguments: Any, options: Any) -> monitor:
    from ltlguard.testing import monitor

    if item not in _open:
        _open[item] = ExitStack()
        item.addfinalizer(lambda: _abandon(item))
    return _open[item].enter_context(monitor(*arguments, **options))


def _abandon(item: pytest.Item) -> None:
    """End the monitors of a test that failed or was skipped by itself, and show what they had found."""
    cut_short = Exception()
    _open.pop(item).__exit__(Exception, cut_short, None)
    item.add_report_section("teardown", "ltlguard", "\n".join(getattr(cut_short, "__notes__", ())))
