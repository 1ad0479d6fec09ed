"""What ltlguard knows of the servers and runners that it is a guest in.

Each has a file with one subclass of `base.Host`. The rest of ltlguard asks `host`, which asks them in turn.
"""
