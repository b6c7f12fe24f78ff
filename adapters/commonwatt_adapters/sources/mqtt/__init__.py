"""Topics, the client, and the embedded broker."""
