from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from commonwatt.metering.readings import readings
from commonwatt.metering.registers import reach
from commonwatt.operations.energy.cache import CachedDays
from commonwatt.operations.energy.changes import changed_spans
from commonwatt.operations.energy.reader import EnergyReader
from commonwatt.operations.records import ReadingsStored
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from tests.builders import community
from tests.meters import store_all_kinds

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
    with (
        TemporaryDirectory() as folder,
        SqlLedger(Path(folder) / "l", SimulatedClock(0), durable=False) as ledger,
    ):
        kept = CachedDays(EnergyReader(ELM, ledger), 2)
        for batch in batches:
            for meter, reading in batch:
                ledger.store({meter: reading})
            found, whole = kept.on(DAY), next(EnergyReader(ELM, ledger).read([DAY]))
            np.testing.assert_equal(found.soc, whole.soc)
            for name in ("import_mwh", "export_mwh", "quality"):
                np.testing.assert_equal(getattr(found.energy, name), getattr(whole.energy, name))


def test_new_registers_of_many_meters_reach_at_least_as_far_as_one_by_one(tmp_path):
    random, meters = np.random.default_rng(0), [f"m{n}" for n in range(60)]
    with SqlLedger(tmp_path / "ledger.sqlite", SimulatedClock(0), durable=False) as ledger:
        store_all_kinds(random, ledger, meters, DAY.start - 86400, DAY.end + 86400)
        for start in range(DAY.start, DAY.end, 30_000):
            new = ReadingsStored(
                start=start, end=start + 1, instants=dict.fromkeys(meters, (start, start + 1))
            )
            around = ledger.readings(meters, start, start + 900)
            found = {meter: span for span, some in changed_spans(ledger, [new]).items() for meter in some}
            for meter in meters:
                first, last = reach(around[meter], start, start + 1)
                # Of directions that come apart, the nearest count of each is looked at.
                assert 0 <= first - found[meter][0] <= 600 and 0 <= found[meter][1] - last <= 600


def test_a_backlog_is_read_only_for_the_meter_that_sent_it(tmp_path, monkeypatch):
    with SqlLedger(tmp_path / "ledger.sqlite", SimulatedClock(0), durable=False) as ledger:
        kept, asked, extract = CachedDays(EnergyReader(ELM, ledger), 2), {}, ledger.extract
        kept.on(DAY)
        ledger.store(
            {"ash": readings(DAY.instant(90), 900, 5), "ash-battery": readings(DAY.start, 86400, 96)}
        )

        def watched(meters, window):
            asked.update(dict.fromkeys(meters, window.slots))
            return extract(meters, window)

        monkeypatch.setattr(ledger, "extract", watched)
        assert kept.on(DAY).energy.import_mwh.sum(axis=1).tolist() == [5, 96]
        assert asked == {"ash": 4, "ash-battery": 96}


def test_the_charge_in_a_reading_is_that_at_the_end_of_its_interval(tmp_path):
    with SqlLedger(tmp_path / "ledger.sqlite", SimulatedClock(0), durable=False) as ledger:
        ledger.store({"ash-battery": readings(DAY.start, 1800, 5, 0, soc=0.75)})
        soc = next(EnergyReader(ELM, ledger).read([DAY])).soc["ash-battery"]
    np.testing.assert_equal(soc[:4], [np.nan, np.nan, 0.75, np.nan])
