import atexit
import os
import shutil
import tempfile

import pytest

from tests.mysql import mysql  # noqa: F401
from tests.postgres import postgres  # noqa: F401

# The tests start hundreds of processes, and each would compile all that it imports anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.fixture(scope="session", autouse=True)
def _own_temporary_directory(tmp_path_factory):
    """A node must not find what a killed one left at the same address in an earlier run."""
    tmp_path_factory.getbasetemp()  # It stays where it was, and outlives the run.
    directory, owner = tempfile.mkdtemp(prefix="tests-"), os.getpid()
    os.chmod(directory, 0o1777)  # Some tests give up root.
    os.environ["TMPDIR"] = tempfile.tempdir = directory
    atexit.register(lambda: os.getpid() == owner and shutil.rmtree(directory, ignore_errors=True))
