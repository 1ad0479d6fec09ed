"""Small programs in processes of their own, because OpenTelemetry's globals can be set only once."""

import os
import subprocess
import sys
from textwrap import dedent


def clean_environ(variables=None):
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith(("LTLGUARD_", "OTEL_"))
    }
    return inherited | (variables or {})


def run_script(*parts, environ=None, launcher=()):
    """Run the parts as one program, which must succeed."""
    command = [*launcher, sys.executable, "-c", "\n".join(map(dedent, parts))]
    done = subprocess.run(command, env=clean_environ(environ), capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done
