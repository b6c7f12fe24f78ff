"""Raw readings become quarter-hour energy here, and with other inputs the facts of a day."""
