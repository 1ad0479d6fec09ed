"""Passes the shop's spans through a real collector into a real viewer, follows an alert's link, and takes a picture.

    python -m tests.examples.viewer [--environment DIRECTORY] [--picture FILE]

The collector (rotel) and the viewer (Phoenix) are installed in an environment of their own, on the first run. All then
runs in a new network namespace with only loopback. Needs Linux with `uv`, `unshare`, `ip` and `chromium`.
"""

import argparse
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import quote_plus

from playwright.sync_api import expect, sync_playwright

from tests.cluster import eventually
from tests.manual import ROOT

PACKAGES = (
    "rotel==0.0.1a15 arize-phoenix==20.26.1 opentelemetry-sdk==1.45.0 opentelemetry-instrumentation==0.66b0"
)
"""Phoenix does not start with every version of OpenTelemetry that it allows."""
PROPERTY, DESCRIPTION = "paid_before_shipped", "No order leaves unpaid"
MARGIN = 8
VIEWER_PORT, COLLECTOR_PORT = 6006, 5318


def install(environment):
    if not environment.exists():
        subprocess.run(["uv", "venv", "--quiet", "--python", sys.executable, environment], check=True)
    subprocess.run(
        ["uv", "pip", "install", "--quiet", "--python", environment, *PACKAGES.split()], check=True
    )


def alerts_link():
    """The annotation `timeline` of the example's alerts, as Prometheus fills it in."""
    rules = (ROOT / "examples" / "observability" / "alerts.yml").read_text()
    address, condition = re.search(r'&timeline "(.*?)\\\n.*`(.*)`', rules).groups()
    return address + quote_plus(condition.replace("%q", f'"{PROPERTY}"'))


def is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def serve(stack, environment):
    """Start the viewer and the collector, until the stack closes."""
    directory = stack.enter_context(tempfile.TemporaryDirectory())
    variables = {
        "HOME": directory,
        "PHOENIX_WORKING_DIR": directory,
        "PHOENIX_HOST": "127.0.0.1",
        "PHOENIX_TELEMETRY_ENABLED": "false",
        "PHOENIX_ALLOW_EXTERNAL_RESOURCES": "false",
        "PHOENIX_DISABLE_AGENT_ASSISTANT": "true",
        "ROTEL_OTLP_GRPC_ENDPOINT": "127.0.0.1:5317",
        "ROTEL_OTLP_HTTP_ENDPOINT": f"127.0.0.1:{COLLECTOR_PORT}",
        "ROTEL_OTLP_EXPORTER_ENDPOINT": f"http://127.0.0.1:{VIEWER_PORT}",
        "ROTEL_OTLP_EXPORTER_PROTOCOL": "http",
    }
    [rotel] = environment.glob("lib/*/site-packages/rotel/rotel-agent")
    processes = []
    for command in [environment / "bin" / "phoenix", "serve"], [rotel, "start"]:
        process = stack.enter_context(subprocess.Popen(command, env=variables, stdout=subprocess.DEVNULL))
        stack.callback(process.kill)
        processes.append(process)

    def are_ready():
        assert all(process.poll() is None for process in processes), "the viewer or the collector has ended"
        return is_open(VIEWER_PORT) and is_open(COLLECTOR_PORT)

    eventually(are_ready, timeout_s=300)


def run_shop():
    """Returns the orders that were shipped unpaid."""
    variables = {
        "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{COLLECTOR_PORT}",
        "OTEL_EXPORTER_OTLP_PROTOCOL": "http/protobuf",
        "OTEL_METRICS_EXPORTER": "none",  # The viewer takes spans only.
    }
    with tempfile.TemporaryDirectory(prefix="shop-") as copy:  # The picture shows the path of a file in it.
        shutil.copytree(ROOT / "examples" / "shop", copy, dirs_exist_ok=True)
        command = [sys.executable, Path(copy, "run.py"), "--orders", "160"]
        output = subprocess.check_output(command, env=variables, text=True)
    return re.findall(r"order +(\d+)  shipped unpaid", output)


def photograph(picture, unpaid):
    """The link must find one span for each unpaid order, and none for the good ones."""
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=shutil.which("chromium")) as browser,
    ):
        page = browser.new_page(viewport={"width": 1800, "height": 1600})
        found = page.get_by_role("link", name="ltlguard.verdict")

        def have_arrived():
            page.goto(alerts_link())
            with suppress(AssertionError):
                expect(found).to_have_count(len(unpaid), timeout=20_000)
                return True

        eventually(have_arrived, timeout_s=120)
        found.last.click()
        details = page.get_by_role("dialog").get_by_role("tabpanel")
        expect(details).to_contain_text(
            re.compile(f"violated for key '({'|'.join(unpaid)})'"), timeout=60_000
        )
        expect(details.get_by_role("row", name="ltlguard. description")).to_contain_text(DESCRIPTION)
        details.get_by_role("button", name="Wrap each row").click()
        page.mouse.move(0, 0)
        top, pane, table = (
            part.bounding_box()
            for part in (
                page.get_by_role("button", name="Download span"),
                details,
                details.get_by_role("table"),
            )
        )
        height = table["y"] + table["height"] - top["y"] + 2 * MARGIN
        clip = {"x": pane["x"], "y": top["y"] - MARGIN, "width": pane["width"], "height": height}
        page.screenshot(path=picture, clip=clip, animations="disabled")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--environment", type=Path, default=ROOT / ".venv-viewer")
    parser.add_argument("--picture", type=Path, default=ROOT / "docs" / "verdict-span.png")
    arguments = parser.parse_args()
    environment = arguments.environment.absolute()
    if "VIEWER_IS_ISOLATED" not in os.environ:
        install(environment)
        command = ["unshare", "--map-root-user", "--net", *sys.orig_argv]
        sys.exit(subprocess.run(command, env=os.environ | {"VIEWER_IS_ISOLATED": "1"}).returncode)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    with ExitStack() as stack:
        serve(stack, environment)
        photograph(arguments.picture, run_shop())
    print(f"Wrote {arguments.picture}")


if __name__ == "__main__":
    main()
