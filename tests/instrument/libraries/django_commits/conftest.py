import pytest

from tests.instrument.libraries.django_commits import shop


@pytest.fixture(params=["sqlite", "postgresql", "mysql"])
def vendor(request, tap, tmp_path):
    """The shop's tables in the default database, and its propositions declared."""
    if request.param == "sqlite":
        entry = shop.sqlite(tmp_path / "db")
    else:
        entry = request.getfixturevalue("mysql" if request.param == "mysql" else "postgres").django
    with shop.databases(default=entry):
        shop.declare()
        yield request.param
