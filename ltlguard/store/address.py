"""Where a store is: the value of LTLGUARD_STORE. No error and no text made here has the password in it."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

_URL = re.compile(
    r"postgres(?:ql)?://(?:(?P<user>[^:@/?]*)(?::(?P<password>[^@/]*))?@)?"
    r"(?P<hosts>[^@/?]*)(?P<database>/[^@?]*)?(?:\?(?P<query>.*))?",
    re.DOTALL,
)
_HOST = re.compile(r"(\[[^\]]*\]|[^:]*)(:\d*)?")
_SCHEMA = re.compile(r"[a-z_][a-z0-9_]{0,62}")
_EXPECTED = "expected the path of a SQLite file, or a URL that begins with postgresql://"


@dataclass(frozen=True)
class StoreAddress:
    label: str
    """The file's path, or the URL without its credentials and parameters."""
    url: str | None = field(default=None, repr=False)
    """For PostgreSQL."""
    schema: str | None = None
    secrets: tuple[str, ...] = field(default=(), repr=False)

    @classmethod
    def parse(cls, value: object) -> StoreAddress:
        """Raises ValueError."""
        if not isinstance(value, str | os.PathLike) or "\0" in (text := os.fspath(value)):
            raise ValueError(_EXPECTED)
        if text.startswith(("postgresql://", "postgres://")):
            return cls._parse_url(text)
        if re.search(r":/|password\s*=|:[^/]*@|^:memory:$", text, re.IGNORECASE):
            raise ValueError(_EXPECTED)
        return cls(os.path.abspath(text))

    @classmethod
    def _parse_url(cls, text: str) -> StoreAddress:
        found = _URL.fullmatch(text)
        if not found or not all(map(_HOST.fullmatch, found["hosts"].split(","))):
            raise ValueError("the URL cannot be read; in a password, write @ as %40 and / as %2F")
        pairs = [pair.partition("=") for pair in (found["query"] or "").split("&") if pair]
        if not all(sign and "@" not in name for name, sign, _ in pairs):
            raise ValueError(
                "the URL's parameters cannot be read; in a password, write & as %26 and / as %2F"
            )
        schema = next((value for name, _, value in pairs if name == "schema"), None)
        if schema is not None and not _SCHEMA.fullmatch(schema):
            raise ValueError("the URL's schema may have only lower-case letters, digits and _")
        query = "&".join("".join(pair) for pair in pairs if pair[0] != "schema")
        url = text[: found.start("query") - 1] if found["query"] is not None else text
        written = [
            found["password"],
            *(value for name, _, value in pairs if unquote(name).endswith("password")),
        ]
        secrets = {
            form for each in filter(None, written) for form in (each, unquote(each), quote(unquote(each)))
        }
        return cls(
            f"postgresql://{found['hosts']}{found['database'] or ''}{f'?schema={schema}' if schema else ''}",
            f"{url}?{query}" if query else url,
            schema,
            tuple(sorted(secrets, key=len, reverse=True)),
        )

    def scrub(self, error: object) -> str:
        """The first line of a driver's message, without any password."""
        text = str(error)
        for secret in self.secrets:
            text = text.replace(secret, "***")
        return ascii(" ".join(text.strip().partition("\n")[0].split()))[1:-1][:300]
