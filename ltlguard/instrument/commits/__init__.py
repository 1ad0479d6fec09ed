"""Propositions that follow what a database commits. Each ORM's hooks are in `libraries`."""
