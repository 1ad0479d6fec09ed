"""Why a store did not do as it was asked. Each text is fit for a log, and has no password in it."""


class StoreError(Exception):
    """It may work later: the store is down, full or locked."""


class HeldError(StoreError):
    """Another process holds the store."""

    def __init__(self, holder: str, expires_ms: int) -> None:
        super().__init__(f"another process of this node holds it ({holder[:64]!a})")
        self.expires_ms = expires_ms
        """When its lease ends unless it is renewed, by the database's clock."""


class FencedError(StoreError):
    """The store is not as this process left it: another has claimed it, or it has gone back in time."""

    def __init__(self) -> None:
        super().__init__("another process has claimed it, or it has lost a commit")


class RefusedError(StoreError):
    """It will not work until somebody steps in. The store is left as it is."""
