import numpy as np
import pytest

from commonwatt.executor import run_serially
from commonwatt.metering.bulk.columns import Window
from commonwatt.metering.bulk.quarter_hours import regular_slots
from commonwatt.metering.quarter_hours import quarter_hours
from commonwatt.metering.readings import readings
from commonwatt.operations.energy import scan
from commonwatt.operations.energy.runs import EnergyRun, read_energy
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger import reading_extracts
from commonwatt_adapters.ledger.ledger import SqlLedger
from tests.meters import SOUND, assert_same, store_all_kinds

DAY = 86400
START = 20_000 * DAY - 7200
METERS = [f"m{n}" for n in range(60)]


@pytest.fixture
def ledger(tmp_path):
    with SqlLedger(tmp_path / "ledger.sqlite", SimulatedClock(0), durable=False) as opened:
        yield opened


def the_general_way(ledger, meters, start, end):
    return quarter_hours(ledger.readings(meters, start - 900, end + 900), start, end)


@pytest.mark.parametrize("seed", range(8))
def test_a_run_gives_each_part_as_the_general_method_does_in_any_chunks(ledger, seed, monkeypatch):
    random = np.random.default_rng(seed)
    store_all_kinds(random, ledger, METERS[1:], START - DAY, START + 4 * DAY)
    monkeypatch.setattr(scan, "METER_DAYS_AT_ONCE", int(random.choice([100, 6000])))
    monkeypatch.setattr(reading_extracts, "VALUES_AT_ONCE", int(random.choice([500, 60_000])))
    seen = ledger.as_of(3) if seed % 2 else ledger
    run = EnergyRun(seen, METERS, Window(START, START + 3 * DAY), run_serially)
    for start in range(START, START + 3 * DAY, DAY):
        assert_same(run.energy(start, start + DAY), the_general_way(seen, METERS, start, start + DAY))
    start = START + 900 * int(random.integers(400))
    assert_same(
        read_energy(seen, METERS, start, start + 1800), the_general_way(seen, METERS, start, start + 1800)
    )


def test_no_sound_meter_needs_the_general_method(ledger):
    random, window = np.random.default_rng(0), Window(START, START + DAY)
    ledger.store({kind: make(random, START - DAY, START + 3 * DAY) for kind, make in SOUND.items()})
    near = regular_slots(ledger.extract(list(SOUND), window))
    unsure = np.array(list(SOUND))[near.needs_far_window].tolist()
    assert unsure == ["daily registers", "a factory's registers"] and not near.is_irregular.any()
    assert not regular_slots(ledger.extract(unsure, window._replace(is_far=True))).is_irregular.any()


@pytest.mark.parametrize(("seconds", "mwh"), [(900, 2**31), (60 * DAY, 10**14 + 1)])
def test_the_largest_readings_lose_nothing(ledger, seconds, mwh):
    ledger.store({"works": readings(START, seconds, mwh, 1)})
    assert read_energy(ledger, ["works"], START, START + seconds).import_mwh.sum() == mwh
    assert read_energy(ledger, ["works"], START, START + seconds).import_mwh.min() == mwh * 900 // seconds
