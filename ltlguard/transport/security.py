"""The credentials that nodes show each other."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Security:
    """A shared token and the contents of PEM files. None of them shows in `repr`."""

    token: str | None = field(default=None, repr=False)
    cert: bytes | None = field(default=None, repr=False)
    key: bytes | None = field(default=None, repr=False)
    ca: bytes | None = field(default=None, repr=False)

    @property
    def wants_client_certificates(self) -> bool:
        return bool(self.ca) and not self.token

    @property
    def authorization(self) -> str | None:
        """The value of the `authorization` metadata."""
        return f"Bearer {self.token}" if self.token else None
