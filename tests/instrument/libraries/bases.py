"""Show the basis of a change."""

from ltlguard.changes import LOADED


def written(tap):
    """Each change, with a question mark on those that rest on a load."""
    return [
        f"{name}={value}{'?' if origin and origin[2] == LOADED else ''}"
        for _, name, value, _, origin in tap.drain()
    ]
