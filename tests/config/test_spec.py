import os
import random
import re

import pytest

from ltlguard.config.errors import ConfigError
from ltlguard.config.spec import load_spec

SPEC = """\
# Règles de la boutique
[nodes]
payments = "payments:7461"
order-api = "[::1]:7462"

[properties.paid_first]
formula = "!order-api.shipped W payments.paid"
description = "Nothing leaves unpaid"
per_key = true
key_expiry = "90s"
max_keys = 1_000

[properties.door]
repeat = true
[properties.door.automaton]
initial = "shut"
locations = { shut = "unknown", forced = "violated" }
transitions = [{ from = "shut", when = "open & !badge", to = "forced" }]

[propositions]
"payments.paid" = { target = "shop.orders:Order.paid", key = "id" }
order-api.shipped = { target = "shop.orders:Order.shipped", key = "id" }
open = "house:Door.open"
"""
RULE = '[properties.p]\nformula = "G a"\n'


@pytest.fixture
def load(tmp_path):
    def load(contents):
        path = tmp_path / "spec.toml"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return load_spec(path, "here")

    return load


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_spec_reads_the_same_however_it_was_saved(load, encoding, newline):
    spec = load(SPEC.replace("\n", newline).encode(encoding))
    assert spec.nodes == {"payments": "payments:7461", "order-api": "[::1]:7462"}
    assert [(r.name, r.nodes, r.per_key, r.repeats, r.key_expiry_ns, r.max_keys) for r in spec.rules] == [
        ("paid_first", ("order-api", "payments"), True, False, 90 * 10**9, 1000),
        ("door", ("here",), False, True, 3600 * 10**9, 250_000),
    ]
    assert spec.rules[1].automaton.verdict([{"open"}]) == "violated"
    assert {name: (target.name, target.key) for name, target in spec.targets.items()} == {
        "payments.paid": ("paid", "id"),
        "order-api.shipped": ("shipped", "id"),
        "open": ("open", None),
    }


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ('[propertys.p]\nformula = "a"', "Did you mean 'properties'?"),
        (RULE + "perkey = true", "[properties.p]: unknown key 'perkey'. Did you mean 'per_key'?"),
        (RULE + "per_key = 3", "per_key: expected true or false"),
        (
            RULE + "per_key = True",
            "line 3, column 11). Text goes in quotes, and true and false are lower case",
        ),
        (RULE + 'key_expiry = "5"', "key_expiry: '5' is not a duration"),
        (RULE + "key_expiry = nan", "key_expiry: expected a duration"),
        (RULE + "key_expiry = 0", "more than zero"),
        (RULE + "max_keys = true", "max_keys: expected a whole number"),
        (RULE + "automaton = {}", "either a formula or an automaton"),
        (RULE + RULE, "line 3"),
        (RULE + "[propositions]\na = { taget = 'm:C.a' }", "[propositions] 'a'"),
        (RULE + "[propositions]\n'n.a' = 'm:C.a'\nn.a = { target = 'm:C.b' }", "given twice"),
        ("[properties.p]", "either a formula or an automaton"),
        ('[properties.p]\nformula = "G (a &"', "[properties.p]: formula: column 7"),
        ("[properties.p]\nformula = 5", "formula: expected text, not int"),
        ("[properties.p]\nformula = “G a”", "line 2, column 11). Use straight quotes"),
        ('[properties.p]\nformula\u00a0= "G a"', "invisible character U+00A0"),
        ('[properties."a\\nb"]\nformula = "a"', "'a\\nb' cannot name a property"),
        ('[[properties]]\nformula = "a"', "[properties] must be a table"),
        ('[properties]\nformula = "a"', "needs a name"),
        ('formula = "a"', "[properties.my_rule]"),
        ("", "there is no property"),
        (f"```toml\n{RULE}```", "Remove the Markdown code fence"),
        (RULE + "[nodes]\na = 7461", "[nodes]: node 'a': expected text"),
        (SPEC.encode("cp1252"), "line 1: byte 0xe8"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep"),
        pytest.param("#\n" * 2**20, "longer than", id="long"),
        pytest.param("a." * 2**16 + "a = 1", "line 1 is longer than", id="wide"),
        pytest.param(
            "[properties]\n" + "".join(f"p{i} = 1\n" for i in range(1001)), "more than 1000", id="many"
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(load, contents, message):
    with pytest.raises(ConfigError, match=re.escape(message)) as caught:
        load(contents)
    assert str(caught.value).count("spec.toml") == 1


def test_a_missing_file_is_a_configuration_error(tmp_path):
    with pytest.raises(ConfigError, match=r"absent\.toml: No such file"):
        load_spec(tmp_path / "absent.toml", None)


def test_fuzzed_specs_load_or_are_refused_cleanly(load):
    values = [
        "1",
        "-1",
        "1e400",
        "nan",
        "true",
        '""',
        '"x.y.z"',
        '"\\u0000"',
        "[]",
        "[[1]]",
        "[{}]",
        "{}",
        "9" * 400,
    ]
    values += ["{ a = {} }", "{ target = 1 }", "1979-05-27", "07:32:00", '"G F a"', '":"', '"m:"']
    outcomes = set()
    for seed in range(int(os.environ.get("FUZZ_RUNS", "400"))):
        rng = random.Random(seed)
        text = SPEC
        for _ in range(rng.randint(1, 2)):
            if rng.random() < 0.6:  # Mostly stay valid TOML, so as to get past its parser.
                value = rng.choice([*re.finditer(r'(?<== )("[^"]*"|\w+|\{.*\})', text)])
                text = text[: value.start()] + rng.choice(values) + text[value.end() :]
            else:
                lines = text.splitlines(keepends=True)
                lines.insert(rng.randrange(len(lines)), lines.pop(rng.randrange(len(lines))))
                text = "".join(lines)
        data = bytearray(text.encode(rng.choice(["utf-8", "utf-8", "utf-16"])))
        if rng.random() < 0.3:
            start = rng.randrange(len(data))
            data[start : start + rng.randrange(4)] = rng.randbytes(rng.randrange(3))
        try:
            load(bytes(data))
            outcomes.add("loaded")
        except ConfigError as error:
            assert "spec.toml" in str(error), f"seed {seed}"
            outcomes.add("refused")
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    assert outcomes == {"loaded", "refused"}


@pytest.mark.parametrize(
    ("line", "name", "target", "kind", "keyed"),
    [
        ('"api.answered" = { kind = "pulse" }', "api.answered", None, "pulse", False),
        ('api.answered = { kind = "pulse" }', "api.answered", None, "pulse", False),
        ("api.answered = {}", "api.answered", None, None, False),
        ('api.answered.key = "id"', "api.answered", None, None, True),
        ('api.paid = { kind = "pulse" }', "api.paid", None, "pulse", True),  # Only a rule per key reads it.
        ("paid = {}", "paid", None, None, True),
        ("api = {}", "api", None, None, False),
        ('api = { kind = "pulse" }', "api", None, "pulse", False),
        ('api.kind = "shop:Order.kind"', "api.kind", "shop:Order.kind", None, False),
        ("api.kind = {}", "api.kind", None, None, False),
    ],
)
def test_a_name_that_is_written_by_hand(load, line, name, target, kind, keyed):
    rules = '[properties.p]\nformula = "G(api.answered | api.api)"\n'
    rules += '[properties.q]\nformula = "F api.paid"\nper_key = true\n'
    [(found, entry)] = load(f"{rules}[propositions]\n{line}").targets.items()
    assert (found, entry.target, entry.kind, entry.key is not None) == (name, target, kind, keyed)
