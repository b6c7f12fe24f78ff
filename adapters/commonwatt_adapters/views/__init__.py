"""A view reads the ledger as people ask for it. The pages, the API and `status` all show these."""
