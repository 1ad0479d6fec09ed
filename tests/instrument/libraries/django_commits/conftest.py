import pytest

from tests.instrument.libraries.django_commits import shop


@pytest.fixture(params=["sqlite", "postgresql"])
def vendor(request, tap, tmp_path):
    """The shop's tables in the default database, and its propositions declared."""
    on_sqlite = request.param == "sqlite"
    entry = shop.sqlite(tmp_path / "db") if on_sqlite else request.getfixturevalue("postgres").django
    with shop.databases(default=entry):
        shop.declare()
        yield request.param
