from zoneinfo import ZoneInfo

import pytest

from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.meters.reader import read_meter_file


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Reads a text or bytes as the file of the member `a`, in Vienna."""
    path = tmp_path_factory.mktemp("exports") / "export.csv"

    def load(content, zone="Europe/Vienna", member="a", **hints):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_meter_file(path, ZoneInfo(zone), Hints(member=member, **hints))

    return load
