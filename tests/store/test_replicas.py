"""The lease and the list of replicas in a real PostgreSQL."""

import _socket

import pytest

from ltlguard.protocol.workers.lease import Replica
from ltlguard.store.address import StoreAddress
from ltlguard.store.errors import FencedError, HeldError
from ltlguard.store.postgres import Postgres
from ltlguard.store.replicas import SharedStore, own_host


@pytest.fixture
def replica(postgres):
    databases = []

    def connect(member, names=("paid",)):
        databases.append(Postgres(StoreAddress.parse(postgres.url)))
        return SharedStore(
            databases[-1], "shop", member, Replica(f"{member}:1", frozenset(names), False), int
        )

    yield connect
    for database in databases:
        database.close()


def let_time_pass(postgres):
    with postgres.connect() as admin:
        for table in ("ltlguard_node", "ltlguard_replicas"):
            admin.execute(f"update {table} set expires_ms = expires_ms - 60000 where expires_ms > 0")


def test_only_the_holder_removes_rows_and_it_reads_each_first(postgres, replica):
    holder, standby, dead, gone = map(replica, ("holder", "standby", "dead", "gone"))
    dead.check_in()
    holder.claim()
    gone.sign_off()
    let_time_pass(postgres)
    for listing in (standby.check_in(), standby.check_in(), holder.check_in(holds=True)):
        assert (listing.holder, listing.address) == ("holder", "holder:1")
        assert (listing.expired, listing.left) == (["dead"], ["gone"])
    listing = standby.check_in()
    assert (listing.expired, listing.left) == ([], []) and "holder" in {*listing.live, *listing.expired}


def test_a_holder_whose_lease_another_has_taken_renews_nothing(postgres, replica):
    old, new = replica("old"), replica("new", names=("paid", 'it\'s "odd" ? $ %s'))
    old.claim()
    with postgres.connect() as admin:
        admin.execute("update ltlguard_node set expires_ms = expires_ms + 2000")
    with pytest.raises(HeldError):
        new.claim()
    let_time_pass(postgres)
    assert new.check_in().remaining_ns < 0 and new.claim().token == 2
    with pytest.raises(FencedError):
        old.check_in(holds=True)
    assert old.check_in().ranks() == {"old": (True, False), "new": (False, False)}


@pytest.mark.parametrize(
    ("towards_store", "family", "expected"),
    [
        ("10.0.0.5", _socket.AF_INET, "10.0.0.5"),
        ("fd00::5", _socket.AF_UNSPEC, "[fd00::5]"),
        ("fd00::5", _socket.AF_INET, "10.0.0.9"),
        ("127.0.0.1", _socket.AF_INET, "10.0.0.9"),
        (None, _socket.AF_INET, "10.0.0.9"),
    ],
)
def test_a_replica_that_binds_all_gives_an_address_that_others_can_reach(
    monkeypatch, towards_store, family, expected
):
    monkeypatch.setattr(
        _socket, "getaddrinfo", lambda *_: [((host, 0),) for host in ("127.0.1.1", "10.0.0.9")]
    )
    assert own_host(towards_store, family) == expected
