"""Carries out the protocol's effects: holds a node or feeds its holder, and talks to the peers."""
