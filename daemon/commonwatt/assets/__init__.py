"""Each kind of asset answers for itself, in a folder of its own."""
