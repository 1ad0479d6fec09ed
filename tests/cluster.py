"""Real nodes as processes on loopback, each running the Python that a test sends it."""

import json
import os
import signal
import subprocess
import sys
import textwrap
import time

from ltlguard.protocol.v1 import node_pb2
from ltlguard.transport.client import Client
from ltlguard.transport.security import Security
from ltlguard.transport.stream import CallError
from tests.ports import free_ports

NO_THREADS = "import threading; threading.Thread.start = lambda _: (_ for _ in ()).throw(RuntimeError)"
"""Puts a puppet in the state of Python 3.12.2 at exit."""
PUPPET = """
import json, logging, sys
logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
exec(sys.argv[1])
import ltlguard
from ltlguard import *
del compile
for line in sys.stdin:
    code = json.loads(line)
    try:
        code = compile(code, "<test>", "eval")
    except SyntaxError:
        code = compile(code, "<test>", "exec")
    print(json.dumps(eval(code), default=str), flush=True)
"""


def eventually(condition, timeout_s=20):
    """The first true value of `condition()`."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.02)
    return value


def clean_environment(variables=None):
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("LTLGUARD_", "OTEL_"))}
    return kept | (variables or {})


class Process(subprocess.Popen):
    log_path = None

    def __call__(self, code):
        """Run a statement or expression in a puppet, and return its value."""
        self.stdin.write(json.dumps(code) + "\n")
        self.stdin.flush()
        line = self.stdout.readline()
        assert line, self.log
        return json.loads(line)

    @property
    def log(self):
        return self.log_path.read_text()

    def wait_for_log(self, text):
        eventually(lambda: text in self.log)

    def crash(self):
        self.kill()
        self.wait()

    def pause(self):
        """SIGSTOP, and wait until every thread has stopped."""
        self.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED)

    def finish(self):
        """Let it end by itself, and return its exit code."""
        self.stdin.close()
        return self.wait(30)


class Cluster:
    """Keyword arguments are the LTLGUARD_* variables, in lower case and without the prefix."""

    def __init__(self, directory, nodes="", **variables):
        names = nodes.split()
        self.directory = directory
        self.addresses = {
            name: f"127.0.0.1:{port}" for name, port in zip(names, free_ports(len(names)), strict=True)
        }
        self.variables = {"peers": self.addresses, "verdict_file": directory / "verdicts.jsonl", **variables}
        self.processes = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)  # With its workers.
            process.wait()
            process.stdout.close()
            print(f"--- {process.log_path.name}\n{process.log}")

    def environment(self, node=None, env=None, **variables):
        variables = {**self.variables, "node": node or "", **variables}
        variables["peers"] = ",".join(f"{name}={address}" for name, address in variables["peers"].items())
        ours = {f"LTLGUARD_{name.upper()}": str(value) for name, value in variables.items()}
        return clean_environment() | ours | (env or {})

    def launch(self, node, arguments, env=None, **variables):
        """Run Python with these arguments as a process of the node."""
        log_path = self.directory / f"{node}-{len(self.processes)}.log"
        with log_path.open("w") as log:
            process = Process(
                [sys.executable, *map(str, arguments)],
                env=self.environment(node, env, **variables),
                cwd=self.directory,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                process_group=0,
            )
        process.log_path = log_path
        self.processes.append(process)
        return process

    def start(self, node=None, prelude="", env=None, **variables):
        """A puppet. `prelude` runs before it imports ltlguard."""
        return self.launch(node, ["-c", PUPPET, prelude], env, **variables)

    def start_all(self, **variables):
        """A puppet for each node, once all have met."""
        puppets = [self.start(node, **variables) for node in self.addresses]
        self.wait_until_connected()
        return puppets

    def wait_until_connected(self, security=None):
        def has_met(node):
            status = self.status(node, security)
            return status and not any(each["unreachable_nodes"] for each in status["properties"].values())

        eventually(lambda: all(map(has_met, self.addresses)))

    def status(self, node, security=None):
        client = Client(self.addresses[node], security or Security())
        try:
            return json.loads(node_pb2.StatusReply.FromString(client.call("Status", b"", 5)).json)
        except CallError:
            return None
        finally:
            client.close()

    def verdicts(self, count=0):
        """The lines of the verdict file, once there are at least `count`."""

        def read():
            path = self.variables["verdict_file"]
            return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []

        eventually(lambda: len(read()) >= count)
        return read()

    def outcomes(self, count=0):
        """`(key, verdict)` of each line."""
        return [(line["key"], line["verdict"]) for line in self.verdicts(count)]

    def script(self, node, source, env=None, **variables):
        """Run this source as a file, which multiprocessing can import again."""
        path = self.directory / f"script_{len(self.processes)}.py"
        path.write_text(textwrap.dedent(source))
        return self.launch(node, [path], env, **variables)
