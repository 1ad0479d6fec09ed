import os

from tests.postgres import postgres  # noqa: F401

# The tests start hundreds of processes, and each would compile all that it imports anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
