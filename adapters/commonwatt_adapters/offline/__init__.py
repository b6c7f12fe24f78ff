"""These commands work on a ledger, and need no running service."""
