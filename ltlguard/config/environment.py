"""From the environment, the arguments of `start` and the spec to one node's settings."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from urllib.parse import unquote

from ltlguard.changes import ANY_EVENT
from ltlguard.config import addresses, values
from ltlguard.config.credentials import certificate_warnings, load_security
from ltlguard.config.errors import ConfigError
from ltlguard.config.options import Options
from ltlguard.config.properties import OPTIONS, with_options
from ltlguard.config.settings import REMOTE_MAX_SKEW_NS, Settings
from ltlguard.config.spec import Spec, formula, load_nodes, load_spec
from ltlguard.logic.comparisons import quotes_hint
from ltlguard.logic.names import local_name, node_of, qualified, spelling
from ltlguard.logic.suggest import did_you_mean
from ltlguard.protocol.rule import DEFAULT_KEY_EXPIRY_NS, DEFAULT_MAX_KEYS, Rule
from ltlguard.store.address import StoreAddress
from ltlguard.transport.security import Security


def load_settings(environ: Mapping[str, str], **overrides: object) -> Settings | None:
    """This node's settings, or None when there is nothing to monitor. Raises ConfigError."""
    options = Options(environ, overrides)
    options.check_arguments()
    if _is_disabled(options):
        return None
    strict = options.get("strict", values.boolean, False)
    has_property = "formula" in options or "spec" in options
    warnings = []
    for variable, hint in options.unknown_variables().items():
        warnings.append(f"{values.shown(variable)} is not a variable of ltlguard. {hint}".strip())
        if hint and (strict or not has_property):  # With no property, nobody would log the warning.
            raise ConfigError(warnings[-1])
    if not has_property:
        return None

    spec = _load_properties(options)
    peers = options.get("peers", addresses.peers, spec.nodes)
    node = _choose_node(options, _named_nodes(spec.rules), peers)
    rules = tuple(replace(rule, reader=node) for rule in spec.rules)
    _check_addresses(rules, node, peers)
    listen = options.get("listen", addresses.address, peers.get(node))
    if listen and not peers:
        peers = {node: addresses.dialable(listen)}
    security = load_security(options, [*peers.values(), listen] if listen else [], serving=True)
    if listen:
        warnings += certificate_warnings(options, security, strict=strict)
    store = options.get("store", StoreAddress.parse, None)
    advertise = (
        options.get("advertise", addresses.address, listen) if listen and store and store.url else None
    )
    if "advertise" in options and not advertise:
        raise ConfigError(
            f"{options.place('advertise')} is for replicas, which need an address to listen on and a "
            "postgresql:// URL in LTLGUARD_STORE"
        )
    on_one_host = all(map(addresses.is_loopback, [*peers.values(), *filter(None, [advertise])]))
    if security.token and not security.cert and not on_one_host:
        warnings.append("LTLGUARD_TOKEN crosses the network unencrypted, because TLS is not set up")

    owned = {name: target for name, target in spec.targets.items() if node_of(name) in ("", node)}
    if node_twins := [name for name in owned if f"{node}.{name}" in owned]:
        raise ConfigError(f"[propositions] gives both {node_twins[0]!r} and '{node}.{node_twins[0]}'")
    settings = Settings(
        node=node,
        rules=rules,
        peers=peers,
        listen=listen,
        advertise=advertise,
        pace_ns=options.get("pace", values.duration_ns, Settings.pace_ns),
        max_skew_ns=options.get(
            "max_clock_skew", values.duration_ns, 0 if on_one_host else REMOTE_MAX_SKEW_NS
        ),
        max_clock_lead_ns=options.get("max_clock_lead", values.duration_ns, Settings.max_clock_lead_ns),
        history_limit=options.get("history_limit", values.count, Settings.history_limit),
        exit_timeout_ns=options.get("exit_timeout", values.duration_ns, Settings.exit_timeout_ns),
        security=security,
        spans=options.get("spans", _spans, Settings.spans),
        verdict_file=options.get("verdict_file", values.output_path, None),
        record_file=options.get("record_file", values.output_path, None),
        store=store,
        strict=strict,
        targets=tuple(owned.values()),
        warnings=(*warnings, *_doubts(options, rules, spec.targets, node)),
    )
    if settings.verdict_file and settings.verdict_file == settings.record_file:
        raise ConfigError("LTLGUARD_VERDICT_FILE and LTLGUARD_RECORD_FILE name the same file")
    if settings.store and settings.store.label in map(str, (settings.verdict_file, settings.record_file)):
        raise ConfigError(
            "LTLGUARD_STORE names the same file as LTLGUARD_VERDICT_FILE or LTLGUARD_RECORD_FILE"
        )
    return settings


def is_strict(environ: Mapping[str, str], overrides: Mapping[str, object]) -> bool:
    """Whether bad configuration should be raised into the host. Never raises."""
    try:
        return Options(environ, overrides).get("strict", values.boolean, False)
    except ConfigError:
        return False


def load_cluster(environ: Mapping[str, str], **overrides: object) -> tuple[Mapping[str, str], Security]:
    """The nodes' addresses, and a client's credentials for them. Needs no node name and no property."""
    options = Options(environ, overrides)
    options.check_arguments()
    peers: Mapping[str, str] = options.get("peers", addresses.peers, {})
    if not peers and (path := options.get("spec", values.path, None)):
        peers = load_nodes(path)
    if not peers and (listen := options.get("listen", addresses.address, None)):
        peers = {_choose_node(options, [], {}): addresses.dialable(listen)}
    if not peers:
        raise ConfigError(
            "no node has an address: set LTLGUARD_PEERS, or LTLGUARD_SPEC to a spec with [nodes]"
        )
    return peers, load_security(options, peers.values(), serving=False)


def _is_disabled(options: Options) -> bool:
    excluded = options.environ.get("OTEL_PYTHON_DISABLED_INSTRUMENTATIONS", "").split(",")
    if any(name.strip() in ("ltlguard", "*") for name in excluded):
        return True
    return options.get("disabled", values.boolean, False)


def _spans(value: object) -> str:
    if (word := values.text(value).lower()) not in ("all", "problems"):
        raise ValueError(f"expected all or problems, not {values.shown(value)}")
    return word


def _load_properties(options: Options) -> Spec:
    """The spec, with the formula as one more property."""
    key_expiry_ns = options.get("key_expiry", values.positive_duration_ns, DEFAULT_KEY_EXPIRY_NS)
    max_keys = options.get("max_keys", values.count, DEFAULT_MAX_KEYS)
    automaton = options.get("formula", formula, None)
    spec = Spec((), {}, {})
    if path := options.get("spec", values.path, None):
        spec = load_spec(
            path, None, key_expiry_ns=key_expiry_ns, max_keys=max_keys, needs_property=automaton is None
        )
    if automaton is None:
        return spec
    if any(rule.name == "default" for rule in spec.rules):
        raise ConfigError(f"{options.place('formula')} and {path} both give a property named 'default'")
    rule = Rule("default", automaton, key_expiry_ns=key_expiry_ns, max_keys=max_keys)
    given = {name: options.get(name, lambda value: value, None) for name in OPTIONS}
    rule = with_options(rule, given, options.place)
    return replace(spec, rules=(*spec.rules, rule))


def _named_nodes(rules: Iterable[Rule]) -> list[str]:
    names = (name for rule in rules for name in rule.automaton.propositions)
    return list(dict.fromkeys(filter(None, map(node_of, names))))


def _choose_node(options: Options, named: list[str], peers: Mapping[str, str]) -> str:
    known = list(peers or named)
    node, place = options.get("node", addresses.node_name, None), options.place("node")
    if node is None and len(named) == 1 and not peers:
        return named[0]
    if node is None and (service := _service_name(options.environ)):
        # A service's name may hold dots and spaces, which a formula cannot write.
        node = "-".join(re.findall(r"[\w-]+", service))[: addresses.MAX_NAME_LENGTH].strip("-") or None
        place = "the service's name (LTLGUARD_NODE is not set)"
    if node is None:
        if len(known) > 1:
            raise ConfigError(f"set LTLGUARD_NODE to say which node this is: {_listing(known)}")
        return known[0] if known else "local"
    if known and node not in known:
        hint = did_you_mean(node, known)
        raise ConfigError(f"{place}: {node!r} is not one of the nodes ({_listing(known)}). {hint}".strip())
    return node


def _service_name(environ: Mapping[str, str]) -> str:
    pairs = (pair.partition("=") for pair in environ.get("OTEL_RESOURCE_ATTRIBUTES", "").split(","))
    attributes = {key.strip(): unquote(value) for key, _, value in pairs}
    return environ.get("OTEL_SERVICE_NAME", "").strip() or attributes.get("service.name", "").strip()


def _check_addresses(rules: Iterable[Rule], node: str, peers: Mapping[str, str]) -> None:
    for rule in rules:
        for other in rule.nodes:
            if other != node and other not in peers:
                hint = did_you_mean(other, peers) or "List every node in LTLGUARD_PEERS or [nodes]."
                raise ConfigError(f"property {rule.name!r}: the node {other!r} has no address. {hint}")


def _doubts(options: Options, rules: tuple[Rule, ...], targets: Iterable[str], node: str) -> Iterator[str]:
    """What is allowed, but is probably not what the user meant."""
    for rule in rules:
        if node in rule.nodes:
            yield from (f"property {rule.name!r}: {text}" for text in rule.warnings())
        bare = [name for name in rule.automaton.propositions if not node_of(name) and name != ANY_EVENT]
        if bare and len(rule.nodes) > 1:
            quotes = quotes_hint(rule.automaton._variables, bare[0])
            yield (
                f"property {rule.name!r}: every node takes the bare name {bare[0]!r} for its own, "
                f"so the nodes will not agree on this property. "
                f"Name its owner, as in {spelling(qualified(node, bare[0]))}{quotes and '. '}{quotes}"
            )
    if not any(node in rule.nodes for rule in rules):
        yield f"no property names the node {node!r}, so nothing is monitored here"
    used = {name for rule in rules for name in rule.written}
    local_names = {local_name(name) for name in used}
    for name in () if any(rule.events == "all" for rule in rules) else targets:
        if name not in used and name not in local_names and local_name(name) not in used:
            yield f"[propositions] {name!r} is in no property. {did_you_mean(name, sorted(used))}".strip()
    if "formula" not in options:
        for name in OPTIONS:
            if name in options:
                yield f"{options.place(name)} applies only to LTLGUARD_FORMULA, not to a spec"


def _listing(names: list[str]) -> str:
    return ", ".join(names[:10]) + (", ..." if len(names) > 10 else "")
