"""SQLAlchemy models under `on="commit"`, `"insert"` and `"delete"`.

Flushes, bulk operations and Core statements, sync or async, all end in a `Connection` that hands one compiled
statement to a cursor. That is where they are followed.
"""

from ltlguard.instrument.libraries.sqlalchemy_commits.hooks import follow, unfollow

__all__ = ["follow", "unfollow"]
