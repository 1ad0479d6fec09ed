"""Runs the protocols in virtual time."""
