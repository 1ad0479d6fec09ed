"""Reads recorded traces, and judges them."""
