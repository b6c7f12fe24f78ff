"""This package commits and dispatches plant, with demand that responds to a price."""
