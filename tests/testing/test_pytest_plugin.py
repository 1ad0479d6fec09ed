import subprocess
import sys
from xml.etree import ElementTree

from tests.cluster import clean_environment
from tests.manual import blocks

SUITE = """
import unittest
import pytest
from ltlguard import record

@pytest.fixture
def down():
    record("up", False)

@pytest.fixture(scope="module")
def wide():
    record("up", False)

@pytest.fixture
def down_afterwards():
    yield
    record("up", False)

@pytest.mark.ltlguard("G up")
class TestMarked:
    def test_holds(self, wide, down_afterwards):
        record("up", True)

    def test_violated(self):
        record("up", False)

    def test_violated_in_a_fixture(self, down):
        pass

    def test_never_began(self):
        pass

    def test_fails_by_itself(self, down):
        assert 1 == 2

    def test_skipped(self):
        pytest.skip()

    @pytest.mark.ltlguard("G calm")
    def test_two_rules(self, down):
        record("calm", False)

@pytest.mark.ltlguard("G up")
class TestUnit(unittest.TestCase):
    def test_unittest(self):
        record("up", False)

@pytest.mark.ltlguard("G (")
def test_bad_formula():
    pass

def test_fixture(ltlguard_monitor):
    ltlguard_monitor("G up")
    record("up", False)

def test_nothing_is_left():
    from ltlguard.instrument import attachment
    assert attachment.current() is None
"""


def run_pytest(directory, source, **variables):
    """Each test's outcome and its message, and the terminal's text."""
    (directory / "test_it.py").write_text(source)
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "--strict-markers", "-Werror::UserWarning", "--junitxml=out.xml"],
        cwd=directory,
        env=clean_environment() | variables,
        capture_output=True,
        text=True,
        timeout=60,
    )
    cases = ElementTree.parse(directory / "out.xml").iter("testcase")
    return {c.get("name"): " ".join(f"{e.tag}: {e.get('message')}" for e in c) for c in cases}, result.stdout


def test_markers_and_the_fixture(tmp_path):
    outcomes, terminal = run_pytest(tmp_path, SUITE)
    assert outcomes.pop("test_holds") == outcomes.pop("test_nothing_is_left") == ""
    assert outcomes.pop("test_skipped").startswith("skipped")
    assert "column 4: expected a proposition" in outcomes.pop("test_bad_formula")
    assert all(outcome.startswith("failure") and "error:" not in outcome for outcome in outcomes.values())
    assert "never began" in outcomes.pop("test_never_began")
    assert "1 == 2" in outcomes.pop("test_fails_by_itself")
    assert "Captured ltlguard teardown" in terminal
    assert "calm=false" in outcomes["test_two_rules"]
    assert len(outcomes) == 5
    assert all("up=false" in outcome for outcome in outcomes.values())


def test_a_project_that_does_not_use_it_never_imports_ltlguard(tmp_path):
    source = "import sys\ndef test_it():\n assert 'pytest_ltlguard' in sys.modules and 'ltlguard' not in sys.modules"
    assert run_pytest(tmp_path, source, LTLGUARD_FORMULA="G up")[0] == {"test_it": ""}


def test_the_examples_of_the_manual(tmp_path):
    outcomes, terminal = run_pytest(tmp_path, "\n".join(blocks("docs/testing.md", "python")))
    assert list(outcomes.values()) == ["", "", ""], terminal
