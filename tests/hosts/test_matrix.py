"""One mode of each server. `python -m tests.hosts.matrix` tries them all."""

import pytest

from tests.cluster import Cluster
from tests.hosts.matrix import CELERY, MODES, RUNSERVER, UWSGI, WERKZEUG, Mode, Server, check, missing, trade

pytestmark = pytest.mark.timeout(300)


def available(mode):
    if program := missing(mode):
        pytest.skip(f"needs {program}")
    return mode


@pytest.mark.parametrize(
    ("name", "has_address"),
    [
        ("gunicorn --preload", False),
        ("gunicorn gevent --preload", True),
        ("uvicorn --reload", False),
        ("uwsgi --master", True),
        ("granian wsgi", False),
        ("celery prefork", True),
        ("rq worker, two commands", False),
        ("runserver", False),
    ],
)
def test_only_the_planted_fault_is_found(tmp_path, name, has_address):
    check(tmp_path, available(MODES[name]), has_address=has_address)


@pytest.mark.parametrize(
    "command", [RUNSERVER, WERKZEUG, f"{CELERY} -c 1"], ids=["runserver", "werkzeug", "celery"]
)
def test_a_supervisors_untouched_value_hides_nothing(tmp_path, command):
    with Cluster(tmp_path, "shop", formula="G(selling -> open)") as cluster:
        Server(cluster, available(Mode(command))).do("sell_while_closed")
        assert cluster.outcomes(1) == [(None, "violated")]


def test_uwsgi_passes_on_a_write_of_the_import_once_also_without_its_hook(tmp_path):
    more = "import uwsgi\nuwsgi.post_fork_hook = lambda: None\nltlguard.pulse('charged', 'imported')\n"
    with Cluster(
        tmp_path, formula="G(charged -> X G !charged) & G(shipped -> paid)", per_key=True
    ) as cluster:
        mode = available(Mode(UWSGI))
        trade(server := Server(cluster, mode, more), mode)
        assert cluster.outcomes(1) == [("unpaid", "violated")]
        server.do("charged", "imported")
        assert cluster.outcomes(2)[1:] == [("imported", "violated")]


def test_celerys_main_process_joins_when_it_writes(tmp_path):
    more = (
        "from celery.signals import task_received\n"
        "task_received.connect(lambda request, **_: ltlguard.record('paid', 'good' in request.args[0], "
        "request.args[0].split('/')[2]), weak=False)\n"
    )
    with Cluster(tmp_path, formula="!shipped W paid", per_key=True) as cluster:
        server = Server(cluster, available(Mode(f"{CELERY} -c 1 --max-tasks-per-child 2")), more)
        server.do("shipped", "good")
        server.do("shipped", "bad")
        assert cluster.outcomes(2) == [("good", "satisfied"), ("bad", "violated")]
