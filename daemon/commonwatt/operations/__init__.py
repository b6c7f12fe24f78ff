"""The jobs, the records they leave, and the ledger they need."""
