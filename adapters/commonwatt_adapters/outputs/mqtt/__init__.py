"""Records are published on our own topics."""
