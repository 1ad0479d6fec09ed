"""Decorators and descriptors that turn writes into changes."""
