"""The ledger, in SQL."""
