"""On PostgreSQL, writers take turns by holding one advisory lock."""

WRITERS_LOCK = 0x636F6D6D
# On a server, a writer that is silent for this long loses its transaction, as it holds up all the others.
STALLED_SECONDS = 20
