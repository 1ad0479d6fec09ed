"""What hosts do to logging, and what must still be heard."""

import pytest

from tests.telemetry.scripts import run_script

START = "import logging, logging.config, ltlguard; ltlguard.start('G up', strict=True)"
VIOLATE = "ltlguard.record('up', False); assert ltlguard.flush(30)"
CONFIG = """
config = {"version": 1, "handlers": {"h": {"class": "logging.StreamHandler"}}, "root": {"handlers": ["h"]}}
"""
HEARD = {
    "dictConfig": CONFIG + "logging.config.dictConfig(config)",
    "fileConfig": r"""
        import io
        logging.config.fileConfig(io.StringIO(
            "[loggers]\nkeys=root\n[handlers]\nkeys=h\n[formatters]\nkeys=\n"
            "[logger_root]\nhandlers=h\n[handler_h]\nclass=StreamHandler\n"
        ))
    """,
    "Django": CONFIG
    + "import django; from django.conf import settings; settings.configure(LOGGING=config); django.setup()",
    "a record factory that needs a request": "logging.setLogRecordFactory(lambda *a, **k: 1 / 0)",
    "a filter that needs a request": "logging.basicConfig(); logging.root.handlers[0].addFilter(lambda r: 1 / 0)",
}
SILENCED = {
    "logging.disable": "logging.disable()",
    "by hand": "logging.getLogger('ltlguard').disabled = True",
    "by level": "logging.config.dictConfig({'version': 1, 'loggers': {'ltlguard': {'level': 'ERROR'}}})",
}


@pytest.mark.parametrize("habit", HEARD)
def test_a_violation_is_logged_after(habit):
    assert run_script(START, HEARD[habit], VIOLATE).stderr.count("default violated") == 1


@pytest.mark.parametrize("habit", SILENCED)
def test_a_host_that_means_it_can_silence_the_log(habit):
    assert run_script(START, SILENCED[habit], VIOLATE).stderr == ""


def test_the_hosts_logger_class_is_kept_and_its_other_loggers_are_swept():
    own_class = """
        import logging
        class Own(logging.Logger): ...
        logging.setLoggerClass(Own)
        other = logging.getLogger("other")
    """
    check = "assert other.disabled and isinstance(logging.getLogger('ltlguard'), Own)"
    assert "default violated" in run_script(own_class, START, HEARD["dictConfig"], check, VIOLATE).stderr
