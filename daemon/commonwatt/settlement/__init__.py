"""Settlement divides each day's costs among the members, and rounds the month into a statement."""
