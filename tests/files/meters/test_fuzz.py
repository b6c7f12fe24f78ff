import gzip
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings

from commonwatt.schema import Refused
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.prices import read_prices
from tests.damage import damaged_bytes, damaged_text, randoms
from tests.files.meters.test_formats import DRAWN, green_button, nem12, workbook

FILES = {
    "nem12": nem12("300,20240613," + "500," * 48 + "V,,,,", "400,1,46,S14,1,", "400,47,48,N,,"),
    "green button": green_button((72, 1, 0), (72, 19, -1)),
    "workbook": workbook(hours=[line.split(";") for line in DRAWN.splitlines()[:8]]),
    "gzip": gzip.compress(DRAWN.encode(), mtime=0),
}
PRICES = "Time,Price [EUR/MWh]\n" + "".join(f"2024-06-01 {hour:02}:00,{hour}.5\n" for hour in range(5))


@pytest.mark.parametrize("kind", FILES)
@settings(max_examples=25)
@given(random=randoms)
def test_a_damaged_file_of_another_format_is_refused_or_gives_sound_intervals(load, kind, random):
    damage = damaged_text if isinstance(FILES[kind], str) else damaged_bytes
    with suppress(Refused):
        for history in load(damage(FILES[kind], random)).histories:
            assert (np.diff(history.start) > 0).all() and (history.import_mwh >= -1).all()


@settings(max_examples=25)
@given(random=randoms)
def test_damaged_prices_are_refused_or_finite(tmp_path_factory, random):
    path = tmp_path_factory.getbasetemp() / "prices.csv"
    path.write_text(PRICES, encoding="utf-8")
    assert len(read_prices(path, ZoneInfo("Europe/Vienna"), Hints()).per_kwh) == 5
    path.write_text(damaged_text(PRICES, random), encoding="utf-8")
    with suppress(Refused):
        prices = read_prices(path, ZoneInfo("Europe/Vienna"), Hints())
        assert np.isfinite(prices.per_kwh).all() and (prices.end > prices.start).all()
