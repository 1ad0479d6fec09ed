import random
import sqlite3
from contextlib import closing

import pytest

from ltlguard.offline.simulation.store import SimulatedStore
from ltlguard.protocol.checkpoint.requests import Commit, Due, KeyRow, Request, SummaryRow
from ltlguard.store import schema
from ltlguard.store.address import StoreAddress
from ltlguard.store.database import database_at
from ltlguard.store.errors import FencedError, HeldError, RefusedError, StoreError
from ltlguard.store.store import Store

RULES = [1, 2**63, 2**64 - 1]
KEYS = ["", "a\0b", "é'; --", "?$%s", "𝄞" * 512, *map(str, range(600))]


@pytest.fixture
def connect():
    opened = []

    def connect(value, member="a", node="shop"):
        opened.append(database := database_at(StoreAddress.parse(value)))
        return Store(database, node, member), database

    yield connect
    for database in opened:
        database.close()


def commit(state=b"state", **fields):
    return Request(Commit(state, **fields))


def random_request(rng, times):
    rule, other = rng.sample(RULES, 2)
    keys = rng.sample(KEYS, rng.choice([3, 500]))
    written = Commit(
        rng.randbytes(9),
        dropped=[other] * (rng.random() < 0.1),
        deleted=[(rule, key) for key in keys[::2]],
        rows=[KeyRow(rule, key, times.pop(), rng.randbytes(rng.randrange(9))) for key in keys[1::2]],
        summaries=[SummaryRow(rule, rng.randrange(3), rng.randbytes(4))],
    )
    due = Due(rng.choice(RULES), -5, rng.randrange(20_000), rng.choice([1, 30, 1000]))
    return Request(rng.choice([written, written, None]), {other: rng.sample(KEYS, 300)}, [due])


def test_a_database_answers_as_the_simulators_store_does(stores, connect):
    rng, model, (store, _) = random.Random(1), SimulatedStore(), connect(stores("shop"))
    times = rng.sample(range(-20, 20_000), 20_000)
    assert store.claim() == model.claim("a", (), 0)
    for _ in range(40):
        request = random_request(rng, times)
        assert store.run(request) == model.run(request)
    for request in (commit(revisited=RULES[:2]), Request(due=[Due(rule, -99, 0, 1000) for rule in RULES])):
        assert store.run(request) == model.run(request)
    assert any(model.run(request).rows.values())
    assert store.run(last := commit(is_last=True)) == model.run(last)
    checkpoint = connect(stores("shop"), "b")[0].claim()
    by_rule = sorted(checkpoint.summaries, key=lambda row: row.rule)
    assert checkpoint._replace(summaries=by_rule) == model.claim("b", (), 0)


def test_two_processes_never_both_write(stores, connect):
    (first, database), (second, _) = connect(stores("shop")), connect(stores("shop"), "b")
    first.claim()
    first.run(commit(b"first"))
    with pytest.raises(HeldError):
        second.claim()
    database.execute("UPDATE $ltlguard_node SET expires_ms = NOW_MS - 1")
    assert second.claim() == (2, b"first", [], False)
    for attempt in (first.renew, lambda: first.run(commit(b"late")), lambda: first.run(Request())):
        with pytest.raises(FencedError):
            attempt()
    assert first.claim(dead=["b"]).state == b"first"


def test_a_commit_or_claim_whose_answer_was_lost_can_be_made_again(stores, connect, monkeypatch):
    store, database = connect(stores("shop"))
    execute = database.execute

    def lose_answer(statement, parameters=()):
        rows = execute(statement, parameters)
        if statement == "COMMIT" and database.has_tables():
            raise StoreError("the connection was reset")
        return rows

    for attempt in (store.claim, lambda: store.run(commit(summaries=[SummaryRow(1, 0, b"x")], is_last=True))):
        with monkeypatch.context() as patch, pytest.raises(StoreError, match="reset"):
            patch.setattr(database, "execute", lose_answer)
            attempt()
        assert getattr(attempt(), "was_given_up", True)
    assert connect(stores("shop"), "b")[0].claim()[1:] == (b"state", [(1, 0, b"x")], True)


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        ("UPDATE $ltlguard_node SET version = 99", "a later ltlguard"),
        ("UPDATE $ltlguard_node SET node = 'other'", "belongs to node 'other'"),
        ("UPDATE $ltlguard_node SET state = substr(state, 2)", "checksum"),
        ("DELETE FROM $ltlguard_node", "corrupt"),
    ],
)
def test_a_store_that_is_not_ours_to_use_is_refused_and_left_alone(stores, connect, damage, reason):
    store, database = connect(stores("shop"))
    store.claim()
    store.run(commit(is_last=True))
    database.execute(damage)
    before = database.execute("SELECT * FROM $ltlguard_node")
    with pytest.raises(RefusedError, match=reason):
        connect(stores("shop"), "b")[0].claim()
    assert database.execute("SELECT * FROM $ltlguard_node") == before


def test_an_older_store_is_migrated_with_its_state(stores, connect, monkeypatch):
    store, database = connect(stores("shop"))
    store.claim()
    store.run(commit(is_last=True))
    monkeypatch.setattr(
        schema, "MIGRATIONS", (*schema.MIGRATIONS, ("CREATE TABLE $ltlguard_new (x INTEGER)",))
    )
    assert store.claim().state == b"state"
    assert database.execute("SELECT version, (SELECT count(*) FROM $ltlguard_new) FROM $ltlguard_node") == [
        (len(schema.MIGRATIONS), 0)
    ]


@pytest.mark.parametrize("start", [0, 100])
def test_a_damaged_file_is_refused_and_left_alone(tmp_path, connect, start):
    store, database = connect(path := tmp_path / "shop.db")
    store.claim()
    database.close()
    path.write_bytes(damaged := path.read_bytes()[:start].ljust(8192, b"x"))
    with pytest.raises(RefusedError, match=r"corrupt|not a SQLite"):
        store.claim()
    assert path.read_bytes() == damaged


def test_damage_among_the_keys_is_found_before_the_first_write(tmp_path, connect):
    store, database = connect(path := tmp_path / "shop.db")
    store.claim()
    store.run(commit(rows=[KeyRow(1, key, 0, bytes(99)) for key in KEYS], is_last=True))
    database.close()
    path.write_bytes(damaged := path.read_bytes()[:-4096] + b"x" * 4096)
    store, database = connect(path, "b")
    with pytest.raises(RefusedError, match="corrupt"):
        store.claim()
    database.close()
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (damaged, [path])


def test_a_read_only_file_is_refused(tmp_path, connect):
    store, database = connect(tmp_path / "shop.db")
    database.execute("PRAGMA query_only = 1")  # Root may write to any file.
    with pytest.raises(RefusedError, match="read-only"):
        store.claim()


@pytest.mark.parametrize(
    ("name", "reason"), [(".", "a directory"), ("old.db", "to the file"), ("new.db", "to its directory")]
)
def test_a_path_that_cannot_be_written_is_refused(tmp_path, connect, monkeypatch, name, reason):
    (tmp_path / "old.db").touch()
    monkeypatch.setattr("os.access", lambda *_, **__: False)  # Root may write to any file.
    with pytest.raises(RefusedError, match=reason):
        connect(tmp_path / name)[0].claim()
    assert [(each.name, each.read_bytes()) for each in tmp_path.iterdir()] == [("old.db", b"")]


def test_a_file_that_is_locked_or_full_works_again_later(tmp_path, connect):
    store, database = connect(path := tmp_path / "shop.db")
    store.claim()
    big = commit(rows=[KeyRow(1, "k", 0, bytes(10**5))])
    database.execute("PRAGMA max_page_count = 10")
    with pytest.raises(StoreError, match="full") as full:
        store.run(big)
    with pytest.raises(StoreError, match="locked") as locked, closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        store.run(big)
    assert full.type is locked.type is StoreError
    store.run(big)
    assert store.read([1, 2], "k") == {1: bytes(10**5)}


def test_postgres_may_have_the_encoding_sql_ascii(postgres, connect, monkeypatch):
    monkeypatch.setenv("PGCLIENTENCODING", "SQL_ASCII")  # As such a database sets it.
    store, _ = connect(postgres.url)
    store.claim()
    store.run(commit(is_last=True))
    assert store.claim().state == b"state"
