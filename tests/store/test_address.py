import pytest

from ltlguard.config.environment import load_settings
from ltlguard.config.errors import ConfigError
from ltlguard.store.address import StoreAddress
from ltlguard.store.database import database_at
from ltlguard.store.errors import StoreError
from ltlguard.store.store import Store


def settings(value):
    return load_settings({"LTLGUARD_FORMULA": "G a", "LTLGUARD_STORE": value})


@pytest.mark.parametrize(
    "value",
    [
        "postgresql://u:hunter/2x@db/shop",
        "postgresql://u:hunter@2x@db/shop",
        "postgresql://u:hunter",
        "postgresql://db/shop?password=x&hunter",
        "postgresql://db/shop?schema=hunter;",
        "postgresql+psycopg://u:hunter@db/shop",
        "postgresql:/u:hunter@db/shop",
        "mysql://u:hunter@db/shop",
        "host=db password=hunter",
        "u:hunter@db",
        "sqlite:///hunter.db",
    ],
)
def test_a_bad_value_is_refused_without_being_shown(value):
    with pytest.raises(ConfigError, match="LTLGUARD_STORE") as error:
        settings(value)
    assert "hunter" not in str(error.value)


def test_a_url_is_shown_without_its_credentials():
    found = settings("postgres://u:hunter@[::1]:5,db/shop?sslpassword=hunter&schema=web&sslmode=require")
    assert found.store.label == "postgresql://[::1]:5,db/shop?schema=web"
    assert found.store.url == "postgres://u:hunter@[::1]:5,db/shop?sslpassword=hunter&sslmode=require"
    assert "hunter" not in repr(found)


def test_a_path_is_fixed_at_the_start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert settings("state.db").store.label == str(tmp_path / "state.db")


@pytest.mark.parametrize("tail", ["", "?hunter=1", "?sslmode=hunter", "?application_name=%hunter"])
def test_no_error_of_the_driver_shows_the_password(postgres, tail):
    address = StoreAddress.parse(postgres.url.replace(postgres.password, "hunter") + tail)
    with pytest.raises(StoreError) as error:
        Store(database_at(address), "shop", "a").claim()
    assert "hunter" not in str(error.value)
    assert error.value.__suppress_context__
