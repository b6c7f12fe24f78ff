"""This package keeps a copy of the ledger in InfluxDB."""
