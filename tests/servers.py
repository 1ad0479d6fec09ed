"""Runs a database server for as long as this process lives."""

import atexit
import os
import shutil
import subprocess
import time

from examples.orders.postgres import as_owner

START_SECONDS = 90

# The shell stops the server and removes its files once its input ends, so also when pytest is killed.
_SUPERVISOR = """
trap '' INT TERM HUP
folder=$1; signal=$2; shift 2
"$@" </dev/null & server=$!
read line
kill -$signal $server; wait $server
rm -rf "$folder"
"""


def supervise(folder, install, command, stop_signal, connect, refusal):
    """Runs `install` and then `command` in the folder. Returns once `connect` no longer raises `refusal`."""
    options = as_owner(folder) | {"stderr": subprocess.STDOUT}
    made = subprocess.run(install, stdout=subprocess.PIPE, **options)
    if made.returncode:
        shutil.rmtree(folder)
        raise RuntimeError(f"{install[0]} failed: {made.stdout.decode()}")

    with (folder / "log").open("w") as log:
        supervisor = subprocess.Popen(
            ["sh", "-c", _SUPERVISOR, "sh", folder, stop_signal, *command],
            stdin=subprocess.PIPE,
            stdout=log,
            start_new_session=True,
            **options,
        )
    atexit.register(_stop, supervisor, os.getpid())

    deadline = time.monotonic() + START_SECONDS
    while True:
        try:
            return connect().close()
        except refusal:
            if time.monotonic() > deadline:
                raise RuntimeError(f"{command[0]} did not start: {(folder / 'log').read_text()}") from None
            time.sleep(0.05)


def _stop(supervisor, owner):
    if os.getpid() == owner:  # A forked child inherits the exit handler.
        supervisor.communicate(b"\n")
