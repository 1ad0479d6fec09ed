"""Run the test suites of other people's libraries, plain and with their central classes watched.

    python -m tests.instrument.outside_suites [LIBRARY ...]

It fetches each source distribution with pip, and exits with 1 if any test's outcome differs. The watched run uses a
spec and a real monitor, as a service would.
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from xml.etree import ElementTree


def during(target):
    return {"target": target, "kind": "during"}


def pulse(target):
    return {"target": target, "kind": "pulse"}


# For each library: its version, what its tests need, and the propositions.
LIBRARIES = {
    "h11": (
        "0.16.0",
        [],
        [
            {"target": "h11._state:ConnectionState.keep_alive"},
            {"target": "h11._connection:Connection.client_is_waiting_for_100_continue"},
            {"target": "h11._connection:Connection.they_are_waiting_for_100_continue", "kind": "predicate"},
            {"target": "h11._events:Response.status_code", "equals": 200},
            {"target": "h11._events:Data.chunk_end"},
            {"target": "h11._receivebuffer:ReceiveBuffer._next_line_search"},
            pulse("h11._connection:Connection.send"),
            during("h11._connection:Connection.next_event"),
        ],
    ),
    "tenacity": (
        "9.1.2",
        ["tornado", "typeguard"],
        [
            {"target": "tenacity:RetryCallState.attempt_number", "equals": 1},
            {"target": "tenacity:RetryCallState.idle_for"},
            {"target": "tenacity:BaseRetrying.reraise"},
            {"target": "tenacity:IterState.is_explicit_retry"},
            {"target": "tenacity:Future.attempt_number", "equals": 2},
            pulse("tenacity:BaseRetrying.iter"),
            during("tenacity:BaseRetrying.__iter__"),
            during("tenacity.asyncio:AsyncRetrying.__call__"),
        ],
    ),
    "transitions": (
        "0.9.3",
        ["six", "mock", "dill", "pycodestyle", "graphviz"],
        [
            {"target": "transitions.core:Machine._queued"},
            {"target": "transitions.core:Machine.send_event"},
            {"target": "transitions.core:EventData.result"},
            {"target": "transitions.core:State.final"},
            {"target": "transitions.core:Transition.dest"},
            pulse("transitions.core:Machine.set_state"),
            during("transitions.core:Event.trigger"),
            during("transitions.extensions.asyncio:AsyncEvent.trigger"),
        ],
    ),
    "cachetools": (
        "6.2.0",
        [],
        [
            {"target": "cachetools:Cache._Cache__currsize"},
            {"target": "cachetools:Cache.maxsize", "equals": 2},
            {"target": "cachetools:TTLCache._Link.expires"},
            {"target": "cachetools:TLRUCache._Item.removed"},
            pulse("cachetools:Cache.__delitem__"),
            during("cachetools:TTLCache.expire"),
        ],
    ),
}


def fetch(name, folder):
    """Unpack a library, with what its tests need beside it. Returns its folder."""
    version, needs, _ = LIBRARIES[name]
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run(
        [*pip, "download", "--no-deps", "--no-binary", name, "-d", folder, f"{name}=={version}"], check=True
    )
    if needs:
        subprocess.run([*pip, "install", "--target", folder / "needs", *needs], check=True)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")
    return folder / f"{name}-{version}"


def write_spec(targets, path):
    """One rule for each proposition, which is satisfied once that has been true."""
    lines = [f'[properties.p{number}]\nformula = "F p{number}"' for number in range(len(targets))]
    lines.append("[propositions]")
    for number, table in enumerate(targets):
        fields = ", ".join(f"{field} = {json.dumps(value)}" for field, value in table.items())
        lines.append(f"p{number} = {{ {fields} }}")
    path.write_text("\n".join(lines))


def outcomes(source, **variables):
    """Each test's outcome, by its name."""
    results = source.parent / "results.xml"
    results.unlink(missing_ok=True)
    paths = os.pathsep.join(map(str, (source, source / "src", source.parent / "needs")))
    script = "import sys, ltlguard, pytest; sys.exit(pytest.main(sys.argv[1:]))"
    subprocess.run(
        [sys.executable, "-c", script, "--continue-on-collection-errors", f"--junitxml={results}"],
        cwd=source,
        env=os.environ | {"PYTHONPATH": paths, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"} | variables,
        capture_output=True,
        timeout=900,
    )
    return {
        f"{case.get('classname')}.{case.get('name')}": next(
            (f"{part.tag}: {part.get('message')}"[:300] for part in case if part.tag != "properties"),
            "passed",
        )
        for case in ElementTree.parse(results).iter("testcase")
    }


def check(name):
    targets = LIBRARIES[name][2]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        source, spec, verdicts = fetch(name, folder), folder / "spec.toml", folder / "verdicts.jsonl"
        write_spec(targets, spec)
        plain = outcomes(source)
        watched = outcomes(source, LTLGUARD_SPEC=str(spec), LTLGUARD_VERDICT_FILE=str(verdicts))
        reports = map(json.loads, verdicts.read_text().splitlines() if verdicts.exists() else [])
        seen = {report["property"] for report in reports if report["verdict"] == "satisfied"}
    different = [
        test
        for test in sorted(plain.keys() | watched.keys())
        if plain.get(test, "").partition(":")[0] != watched.get(test, "").partition(":")[0]
    ]
    passed = sum(outcome == "passed" for outcome in plain.values())
    skipped = sum(outcome.startswith("skipped") for outcome in plain.values())
    print(
        f"{name}: {len(plain)} tests, {passed} pass and {skipped} skip, {len(different)} differ when watched"
    )
    for test in different:
        print(f"  {test}\n    plain   {plain.get(test)}\n    watched {watched.get(test)}")
    silent = [table["target"] for number, table in enumerate(targets) if f"p{number}" not in seen]
    for target in silent:
        print(f"  {target} was never seen to be true")
    return passed > 0 and not different and not silent


if __name__ == "__main__":
    results = [check(name) for name in sys.argv[1:] or LIBRARIES]
    sys.exit(not all(results))
