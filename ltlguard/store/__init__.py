"""A node's store, on SQLite or PostgreSQL: one schema, and one code path above a thin layer for each database."""
