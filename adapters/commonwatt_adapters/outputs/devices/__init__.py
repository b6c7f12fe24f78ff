"""Orders are sent on devices' own topics."""
