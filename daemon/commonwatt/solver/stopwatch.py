"""A deadline measures only how long work has taken, and never tells the time of day."""

import math
from time import monotonic


class Deadline:
    def __init__(self, seconds: float = math.inf) -> None:
        self._end = monotonic() + seconds

    @property
    def seconds_left(self) -> float:
        return self._end - monotonic()

    @property
    def is_past(self) -> bool:
        return self.seconds_left <= 0
