"""The variables that Kubernetes gives a pod for each Service."""

import pytest

from ltlguard.config.environment import load_settings
from ltlguard.config.errors import ConfigError
from tests.telemetry.scripts import run_script


def links(service):
    url = "tcp://127.0.0.1:7461"
    values = {
        "SERVICE_HOST": "127.0.0.1",
        "SERVICE_PORT": "7461",
        "SERVICE_PORT_GRPC_PEERS": "7461",
        "PORT": url,
    }
    details = {"": url, "_PROTO": "tcp", "_PORT": "7461", "_ADDR": "127.0.0.1"}
    values |= {f"PORT_7461_TCP{ending}": value for ending, value in details.items()}
    return {f"{service.upper().replace('-', '_')}_{name}": value for name, value in values.items()}


@pytest.mark.parametrize("service", ["ltlguard", "ltlguard-node", "ltlguard-peers", "ltlguard-port-service"])
def test_they_are_no_mistake(service):
    assert load_settings(links(service), formula="G up", strict=True).warnings == ()
    assert load_settings(links(service)) is None


def test_a_variable_that_only_looks_like_one_still_is():
    with pytest.raises(ConfigError, match="LTLGUARD_NODE_PORT"):
        load_settings({"LTLGUARD_NODE_PORT": "7461"}, formula="G up", strict=True)


def test_they_alone_start_nothing():
    script = "import sys, ltlguard; print('ltlguard.config' in sys.modules)"
    assert run_script(script, environ=links("ltlguard-node")).stdout.strip() == "False"
