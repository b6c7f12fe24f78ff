from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from commonwatt.metering.readings import readings
from commonwatt.operations.metered import MeteredDays, read_meters
from commonwatt_adapters.clocks import SetClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from tests.builders import community

BATTERY = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}
ELM = community(members=[{"id": "ash", "assets": [BATTERY]}])
DAY = ELM.calendar.day(date(2025, 6, 4))

minutes = st.integers(-120, 26 * 60)
intervals = st.builds(
    lambda minute, length, mwh, soc: (
        "ash-battery",
        readings(DAY.start + 60 * minute, 60 * length, mwh, 0, soc=soc),
    ),
    minutes,
    st.integers(1, 90),
    st.integers(0, 10**6),
    st.floats(0, 1),
)
registers = minutes.map(lambda minute: ("ash", readings(DAY.start + 60 * minute, 0, (200 + minute) ** 2)))


@settings(max_examples=25)
@given(st.lists(st.lists(intervals | registers, max_size=4), min_size=3, max_size=10))
def test_a_day_that_is_kept_up_to_date_equals_one_that_is_read_anew(batches):
    with TemporaryDirectory() as folder, SqlLedger(Path(folder) / "l", SetClock(0), durable=False) as ledger:
        kept = MeteredDays(ELM, ledger, 2)
        for batch in batches:
            for meter, reading in batch:
                ledger.take_in({meter: reading})
            found, whole = kept.on(DAY), read_meters(ELM, ledger, DAY.start, DAY.end)
            np.testing.assert_equal(found.soc, whole.soc)
            for name in ("import_mwh", "export_mwh", "quality"):
                np.testing.assert_equal(getattr(found.energy, name), getattr(whole.energy, name))
