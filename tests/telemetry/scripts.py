"""Small programs in processes of their own, because OpenTelemetry's globals can be set only once."""

import subprocess
import sys
from textwrap import dedent

from tests.cluster import clean_environment


def run_script(*parts, environ=None, launcher=()):
    """Run the parts as one program, which must succeed."""
    command = [*launcher, sys.executable, "-c", "\n".join(map(dedent, parts))]
    done = subprocess.run(command, env=clean_environment(environ), capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done
