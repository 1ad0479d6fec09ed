"""What the hosts rely on in other packages, and what happens when it is gone."""

import sys
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

import pytest

from ltlguard.hosts import host
from ltlguard.hosts.hooks import Hooks
from tests.cluster import Cluster

RELIED_ON = [
    (module, name) for each in host.HOSTS for module, names in each.relies_on.items() for name in names
]


def test_the_development_page_lists_every_name():
    page = (Path(__file__).parents[2] / "docs" / "development.md").read_text()
    assert [name for _, name in RELIED_ON if f"{name}`" not in page] == []


def test_the_installed_packages_have_every_name(tmp_path):
    """In a process of its own, because importing some of them patches the standard library."""
    source = "\n".join(
        f"import {module}; {module}.{name}" for module, name in RELIED_ON if find_spec(module.split(".")[0])
    )
    with Cluster(tmp_path, disabled=True) as cluster:
        assert cluster.script(None, source).finish() == 0


def test_a_host_that_has_changed_steps_aside_with_one_warning(tmp_path):
    prelude = "import gunicorn.arbiter; del gunicorn.arbiter.Arbiter.spawn_worker"
    with Cluster(tmp_path, formula="G !broken") as cluster:
        process = cluster.start(prelude=prelude)
        process("record('broken', True)")
        assert cluster.outcomes(1) == [(None, "violated")]
        assert process.log.count("does not know this version of gunicorn") == 1


@pytest.mark.parametrize(
    ("command", "is_supervisor"),
    [
        ("python /bin/celery -A shop worker", True),
        ("python -X dev -m celery --app shop worker -c 2", True),
        ("python /bin/celery -A worker beat", False),
        ("python report.py celery worker", False),
        ("python /bin/django-admin runserver", True),
        ("python /bin/django-admin runserver --noreload", False),
        ("python /bin/django-admin help runserver", False),
        ("python /bin/uvicorn shop:app --workers=2", True),
        ("python /bin/uvicorn shop:app", False),
        ("python /bin/granian shop:app", True),
        ("python -u -m gunicorn shop:app", True),
    ],
)
def test_a_supervisor_is_known_by_its_command(monkeypatch, command, is_supervisor):
    monkeypatch.setattr(sys, "orig_argv", command.split())
    monkeypatch.delitem(sys.modules, "django.core.management", raising=False)
    assert host.is_supervisor() is is_supervisor


def test_a_hook_that_fails_leaves_the_function_working_and_all_is_undone(caplog):
    module = ModuleType("theirs")
    module.double = original = lambda number: 2 * number
    with Hooks() as hooks:
        hooks.before(module, "double", lambda number: 1 / 0)
        assert module.double(4) == 8
    assert module.double is original and "ZeroDivisionError" in caplog.text
