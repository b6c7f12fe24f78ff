"""From raw readings to quarter-hour energy, and the facts of a day."""
