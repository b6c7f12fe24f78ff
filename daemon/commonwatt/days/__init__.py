"""A day becomes a case in three ways: as it is expected to go, as it went, and had a plan been obeyed."""
