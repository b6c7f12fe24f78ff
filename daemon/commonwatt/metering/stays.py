"""These names have moved to `commonwatt.assets.ev.stays`."""

from commonwatt.assets.ev.stays import Visit, standing_visits

__all__ = ["Visit", "standing_visits"]
