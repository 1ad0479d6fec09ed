import pytest

from tests.postgres import database


@pytest.fixture(params=["sqlite", "postgres"])
def stores(request, tmp_path):
    """Gives each node's value of LTLGUARD_STORE."""
    if request.param == "sqlite":
        yield lambda node: str(tmp_path / f"{node}.db")
    else:
        with database() as db:
            yield lambda node: f"{db.url}?schema={node}"
