"""The markets, and the registry that names them."""
