"""Members, assets, tariffs, the calendar of slots, and money."""
