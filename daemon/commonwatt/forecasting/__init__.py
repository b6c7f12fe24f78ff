"""What load, sun and demand response to expect."""
