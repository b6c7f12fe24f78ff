"""This package keeps the ledger in SQL, on SQLite or PostgreSQL."""
