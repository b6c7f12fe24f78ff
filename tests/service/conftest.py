import pytest

from commonwatt_adapters.service import live_config
from tests.service.live import LiveBench


@pytest.fixture
def live(tmp_path, monkeypatch):
    monkeypatch.setattr(live_config, "STILL_SECONDS", 0)
    return LiveBench(tmp_path, "2025-06-10 12:00")
