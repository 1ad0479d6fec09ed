import re
from datetime import timedelta
from pathlib import Path

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from ltlguard.config.environment import is_strict, load_cluster, load_settings
from ltlguard.config.errors import ConfigError
from ltlguard.config.options import NAMES

DOC = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text(encoding="utf-8")
PAIR = {
    "FORMULA": "G(shop.a -> depot.b)",
    "NODE": "shop",
    "PEERS": "shop=127.0.0.1:7001,depot=localhost:7002",
}
REMOTE = PAIR | {"PEERS": "shop=shop.test:7001,depot=depot.test:7001"}


def environ(variables):
    return {name if name.startswith("OTEL_") else f"LTLGUARD_{name}": str(v) for name, v in variables.items()}


def load(variables, **overrides):
    return load_settings(environ(variables), **overrides)


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    directory, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    issued = authority.issue_cert("shop.test")
    blobs = {
        "TLS_CA": authority.cert_pem,
        "TLS_CERT": issued.cert_chain_pems[0],
        "TLS_KEY": issued.private_key_pem,
    }
    for name, blob in blobs.items():
        blob.write_to_path(directory / name)
    return {name: directory / name for name in blobs}


@pytest.mark.parametrize(
    "variables",
    [
        {},
        {"FORMULA": " ", "SPEC": "", "NODE": "a", "SERVICE_HOST": "set by Kubernetes"},
        {"FORMULA": "G (", "DISABLED": "TRUE"},
        {"FORMULA": "G a", "OTEL_PYTHON_DISABLED_INSTRUMENTATIONS": "flask, ltlguard"},
        {"FORMULA": "G a", "OTEL_PYTHON_DISABLED_INSTRUMENTATIONS": "*"},
    ],
)
def test_nothing_to_monitor(variables):
    assert load(variables) is None


def test_a_formula_alone_is_enough():
    settings = load({"FORMULA": "G a", "PACE": "", "DISABLED": "0"})
    assert (settings.node, settings.peers, settings.listen, settings.warnings) == ("local", {}, None, ())
    assert [(rule.name, rule.nodes, rule.repeats) for rule in settings.rules] == [
        ("default", ("local",), True)
    ]
    assert (settings.pace_ns, settings.max_skew_ns, settings.max_clock_lead_ns) == (20 * 10**6, 0, 10**9)
    assert (settings.history_limit, settings.exit_timeout_ns, settings.strict) == (250_000, 2 * 10**9, False)


@pytest.mark.parametrize(
    ("variables", "node"),
    [
        ({"FORMULA": "G order-api.up"}, "order-api"),
        ({"FORMULA": "G api.up", "OTEL_SERVICE_NAME": "checkout"}, "api"),
        ({"FORMULA": "G up", "OTEL_SERVICE_NAME": "My shop.api"}, "My-shop-api"),
        ({"FORMULA": "G up", "OTEL_RESOURCE_ATTRIBUTES": "a=b, service.name=my%20api"}, "my-api"),
        (PAIR | {"NODE": "", "OTEL_SERVICE_NAME": "depot"}, "depot"),
        (PAIR | {"OTEL_SERVICE_NAME": "depot"}, "shop"),
    ],
)
def test_the_nodes_name(variables, node):
    assert load(variables).node == node


@pytest.mark.parametrize("pace", ["1.5s", 1.5, timedelta(milliseconds=1500)])
def test_arguments_beat_variables(pace):
    peers = {"shop": "[::1]:1", "depot": "[::1]:2"}
    settings = load(PAIR | {"PACE": "1h"}, pace=pace, peers=peers, node="depot", formula=None, repeat=False)
    assert (settings.pace_ns, settings.peers, settings.listen) == (1_500_000_000, peers, "[::1]:2")
    assert not settings.rules[0].repeats


def test_a_lone_node_is_reached_where_it_listens():
    variables = {"FORMULA": "G a", "LISTEN": "0.0.0.0:7001", "INSECURE": "yes"}
    settings = load(variables)
    assert (settings.listen, settings.peers) == ("0.0.0.0:7001", {"local": "127.0.0.1:7001"})
    assert load_cluster(environ(variables))[0] == settings.peers


def test_files_stay_put_when_the_host_changes_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = load({"FORMULA": "G a", "VERDICT_FILE": "v.jsonl"}, record_file=Path("r.jsonl"))
    assert (settings.verdict_file, settings.record_file) == (tmp_path / "v.jsonl", tmp_path / "r.jsonl")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"FORMLA": "G a"}, "Did you mean 'LTLGUARD_FORMULA'?"),
        (PAIR | {"PASE": "1s", "STRICT": "1"}, "Did you mean 'LTLGUARD_PACE'?"),
        (PAIR | {"FORMULA": "G (a"}, "LTLGUARD_FORMULA: column 5"),
        (PAIR | {"FORMULA": "G depto.b"}, "the node 'depto' has no address. Did you mean 'depot'?"),
        (PAIR | {"PEERS": ""}, "the node 'depot' has no address"),
        (
            PAIR | {"NODE": "shopp"},
            "LTLGUARD_NODE: 'shopp' is not one of the nodes (shop, depot). Did you mean",
        ),
        (PAIR | {"NODE": "", "OTEL_SERVICE_NAME": "web"}, "LTLGUARD_NODE is not set"),
        (PAIR | {"NODE": ""}, "set LTLGUARD_NODE to say which node this is: shop, depot"),
        (PAIR | {"NODE": "a.b"}, "cannot name a node"),
        (PAIR | {"PEERS": "shop:7001"}, "LTLGUARD_PEERS: entry 1 has no '='"),
        (PAIR | {"PEERS": "shop=http://localhost:1"}, "is not host:port"),
        (PAIR | {"PEERS": "shop=localhost:70000"}, "not from 1 to 65535"),
        (PAIR | {"PEERS": "shop=localhost:1,shop=localhost:2"}, "listed twice"),
        (PAIR | {"PEERS": "shop=localhost:1,depot=localhost:1"}, "the same address"),
        (PAIR | {"PACE": "20"}, "LTLGUARD_PACE: '20' is not a duration"),
        (PAIR | {"HISTORY_LIMIT": "-1"}, "LTLGUARD_HISTORY_LIMIT: expected a whole number"),
        (PAIR | {"DISABLED": "maybe"}, "LTLGUARD_DISABLED: expected true or false"),
        (PAIR | {"VERDICT_FILE": "no/such/place"}, "does not exist"),
        (PAIR | {"RECORD_FILE": "."}, "is a directory"),
        (PAIR | {"RECORD_FILE": "x", "VERDICT_FILE": "./x"}, "the same file"),
        (PAIR | {"LISTEN": "0.0.0.0:7001"}, "0.0.0.0:7001 is not on loopback"),
    ],
)
def test_a_mistake_is_named(variables, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        load(variables)


def test_a_wrong_argument_is_named_as_an_argument():
    with pytest.raises(ConfigError, match="Did you mean 'formula'"):
        load({}, formual="G a")
    with pytest.raises(ConfigError, match="the argument pace"):
        load(PAIR, pace=-1)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (PAIR | {"PASE": "1s"}, "Did you mean 'LTLGUARD_PACE'?"),
        ({"FORMULA": "G(a -> F b)"}, "never give a verdict"),
        (PAIR | {"FORMULA": "G(a -> depot.b)"}, "as in shop.a"),
        (PAIR | {"FORMULA": "G depot.b"}, "no property names the node 'shop'"),
        (REMOTE | {"TOKEN": "t", "INSECURE": "true"}, "unencrypted"),
    ],
)
def test_a_doubtful_setting_is_a_warning(variables, message):
    [warning] = load(variables).warnings
    assert message in warning


def test_strictness_can_always_be_asked():
    assert is_strict({"LTLGUARD_STRICT": "on"}, {"nonsense": 1})
    assert not is_strict({"LTLGUARD_STRICT": "on"}, {"strict": False})
    assert not is_strict({"LTLGUARD_STRICT": "very"}, {})


@pytest.mark.parametrize(
    ("given", "node_may", "client_may"),
    [
        ("", False, False),
        ("TOKEN", False, False),
        ("TLS_CA", False, False),
        ("TLS_CERT TLS_KEY", False, False),
        ("TLS_CERT TLS_CA TOKEN", False, False),
        ("TLS_CA TOKEN", False, True),
        ("TLS_CERT TLS_KEY TOKEN", True, True),
        ("TLS_CERT TLS_KEY TLS_CA", True, True),
        ("INSECURE", True, True),
    ],
)
def test_credentials_needed_off_loopback(tls, given, node_may, client_may):
    available = tls | {"TOKEN": "sesame", "INSECURE": "true"}
    variables = environ(REMOTE | {name: available[name] for name in given.split()})
    for loader, allowed in (load_settings, node_may), (load_cluster, client_may):
        if allowed:
            assert loader(variables)
        else:
            with pytest.raises(ConfigError, match="LTLGUARD_TLS_"):
                loader(variables)


def test_credentials_are_read_and_not_shown(tls):
    settings = load(REMOTE | tls | {"TOKEN": "sesame\n"})
    assert (settings.security.token, settings.security.key) == ("sesame", tls["TLS_KEY"].read_bytes())
    assert settings.max_skew_ns == 10**7
    assert not re.search("sesame|BEGIN", repr(settings))


def test_bad_credentials_are_refused_without_being_quoted(tls, tmp_path):
    key = serialization.load_pem_private_key(tls["TLS_KEY"].read_bytes(), None)
    encryption = serialization.BestAvailableEncryption(b"password")
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption)
    (tmp_path / "locked").write_bytes(pem)
    (tmp_path / "text").write_text("sesame")
    for name, value, message in [
        ("TOKEN", "sesame\u00e9", "printable ASCII"),
        ("PEERS", "shop=me:sesame@shop.test:1", "no user name or password"),
        ("TLS_KEY", "-----BEGIN sesame", "not its contents"),
        ("TLS_KEY", tmp_path / "sesame", "No such file"),
        ("TLS_KEY", tmp_path / "text", "not in PEM format"),
        ("TLS_KEY", tmp_path / "locked", "encrypted"),
        ("TLS_CA", tls["TLS_KEY"], "no readable certificate"),
        ("TLS_CERT", tls["TLS_CA"], "no usable private key"),
    ]:
        with pytest.raises(ConfigError, match=message) as caught:
            load(REMOTE | tls | {name: value})
        assert name in str(caught.value)
        assert "sesame" not in str(caught.value)


@pytest.fixture
def documented_spec(tmp_path):
    path = tmp_path / "ltlguard.toml"
    path.write_text(re.search(r"```toml\n(.*?)```", DOC, re.DOTALL)[1])
    return path


def test_the_documented_spec(documented_spec):
    variables = {"SPEC": documented_spec, "INSECURE": "1"}
    assert load_cluster(environ(variables))[0] == {"payments": "payments:7461", "shipping": "shipping:7461"}
    settings = load(variables | {"NODE": "payments", "KEY_EXPIRY": "1m", "MAX_KEYS": "7"})
    assert [(rule.key_expiry_ns, rule.max_keys) for rule in settings.rules] == [
        (7200 * 10**9, 7),
        (60 * 10**9, 7),
    ]
    assert [target.name for target in settings.targets] == ["paid"]
    assert (settings.listen, settings.warnings) == ("payments:7461", ())


def test_variables_add_to_and_override_a_spec(documented_spec):
    peers = "payments=localhost:1, shipping=localhost:2,"
    settings = load(
        {"SPEC": documented_spec, "NODE": "shipping", "PEERS": peers, "FORMULA": "G up", "PER_KEY": 1}
    )
    assert (settings.listen, settings.targets) == ("localhost:2", ())
    assert (settings.rules[-1].name, settings.rules[-1].per_key) == ("default", True)


def test_a_spec_must_have_a_property_and_should_use_its_targets(tmp_path):
    path = tmp_path / "spec.toml"
    path.write_text('[propositions]\nredy = "app:Pool.ready"')
    with pytest.raises(ConfigError, match="there is no property"):
        load({"SPEC": path})
    [warning] = load({"SPEC": path, "FORMULA": "G ready"}).warnings
    assert "Did you mean 'ready'?" in warning


def test_the_documented_variables_are_the_real_ones():
    assert set(re.findall(r"LTLGUARD_([A-Z_]+)", DOC)) == {name.upper() for name in NAMES}
