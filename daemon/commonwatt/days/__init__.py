"""A day's facts as a case to schedule: as it is expected to go, as it went, and had a plan been obeyed."""
