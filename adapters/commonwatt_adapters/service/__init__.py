"""The running service is put together here."""
