"""The copy of the ledger in InfluxDB."""
