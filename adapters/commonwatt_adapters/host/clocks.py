"""The service reads the system's clock, and a simulation sets its own."""

import time
from dataclasses import dataclass


class SystemClock:
    def now(self) -> float:
        return time.time()

    def stopwatch(self) -> float:
        return time.perf_counter()


@dataclass
class SimulatedClock(SystemClock):
    instant: float

    def now(self) -> float:
        return self.instant
