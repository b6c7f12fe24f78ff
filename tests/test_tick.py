import threading
import time
from datetime import datetime, timedelta

import pytest
from apscheduler.schedulers import base

from commonwatt_adapters.service.tick import every


@pytest.mark.parametrize("days", [-1, 5], ids=["back", "forward"])
def test_the_tick_goes_on_when_the_hosts_clock_is_set(monkeypatch, days):
    class SimulatedClock(datetime):
        @classmethod
        def now(cls, tz):
            return datetime.now(tz) + timedelta(days=days)

    ticks = threading.Semaphore(0)

    with every(0.1, ticks.release):
        assert ticks.acquire(timeout=60)
        time.sleep(0.03)  # So that the scheduler is asleep, as it nearly always is.
        monkeypatch.setattr(base, "datetime", SimulatedClock)
        assert all(ticks.acquire(timeout=60) for _ in range(3))
