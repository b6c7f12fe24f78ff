from datetime import date

import numpy as np
import pytest

from commonwatt.executor import run_serially
from commonwatt.metering.energy import Quality
from commonwatt.metering.readings import readings
from commonwatt.operations.energy import gaps, reader, scan
from commonwatt.operations.energy.reader import EnergyReader
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.workers import workers
from tests.builders import community
from tests.meters import assert_same, intervals, store_all_kinds
from tests.test_workers import dask, needs_dask

METERS = [f"m{n:02}" for n in range(24)]
ELM = community(
    members=[
        {"id": "m00", "left": "2025-10-25"},
        {"id": "m01", "joined": "2025-10-25"},
        {"id": "m02", "meter_max_kw": 1},
        {"id": "m03", "moves": [{"from": "2025-10-26", "meter": "new"}]},
        *({"id": meter} for meter in METERS[4:]),
    ]
)
# The clocks go back on the 26th.
DAYS = ELM.calendar.days(date(2025, 10, 24), date(2025, 10, 28))


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    with SqlLedger(
        tmp_path_factory.mktemp("days") / "ledger.sqlite", SimulatedClock(0), durable=False
    ) as opened:
        start, end = DAYS[0].start - 4 * 86400, DAYS[-1].end
        store_all_kinds(np.random.default_rng(1), opened, [*METERS, "new"], start, end)
        yield opened


@pytest.fixture(scope="module")
def one_by_one(ledger):
    found = {day: next(EnergyReader(ELM, ledger).read([day], estimate=True)) for day in DAYS}
    assert all(
        each.quarantined_kw and (each.energy.quality == Quality.ESTIMATED).any() for each in found.values()
    )
    return found


@pytest.fixture
def in_small_chunks(monkeypatch):
    monkeypatch.setattr(reader, "WORTH_WORKERS", 0)
    monkeypatch.setattr(reader, "LONGEST_RUN", 2)
    monkeypatch.setattr(scan, "METER_DAYS_AT_ONCE", 50)


def assert_same_days(ledger, days, executor, expected):
    for day, found in zip(days, EnergyReader(ELM, ledger, executor).read(days, estimate=True), strict=True):
        assert_same(found.energy, expected[day].energy)
        np.testing.assert_equal(found.quarantined_kw, expected[day].quarantined_kw)


@pytest.mark.parametrize("days", [DAYS, DAYS[::-1], [DAYS[4], DAYS[0], DAYS[1], DAYS[0]], []])
def test_days_are_the_same_in_any_order_and_a_small_community_starts_no_worker(ledger, one_by_one, days):
    assert_same_days(ledger, days, lambda *_: pytest.fail("work was spread"), one_by_one)


def test_local_processes_give_the_same_days(ledger, one_by_one, in_small_chunks):
    with workers(2) as executor:
        assert_same_days(ledger, DAYS, executor, one_by_one)


@needs_dask
def test_a_cluster_gives_the_same_days(ledger, one_by_one, in_small_chunks, tmp_path):
    with dask(1, tmp_path) as (address, _, _), workers(address) as executor:
        assert_same_days(ledger, DAYS, executor, one_by_one)


def test_workers_are_one_run_ahead_of_the_caller_and_no_more(ledger, in_small_chunks):
    ends = set()

    def executor(work, extracts):
        ends.update(extract.window.end for extract in extracts)
        return map(work, extracts)

    next(EnergyReader(ELM, ledger, executor).read(DAYS))
    assert ends == {DAYS[1].end, DAYS[3].end}


def test_one_meter_by_itself_has_the_days_of_its_bill(ledger, one_by_one):
    for meter in METERS[4:12]:
        for day, energy in EnergyReader(ELM, ledger).meter_days(meter, DAYS):
            assert_same(energy, one_by_one[day].energy.of([meter]))


@pytest.mark.parametrize("seed", range(3))
def test_narrow_views_give_the_estimates_of_the_widest(tmp_path, monkeypatch, seed):
    random, new = np.random.default_rng(seed), {}
    for meter in METERS:
        start = DAYS[0].start + 86400 * random.choice([-40, -40, -20, -3, 1])
        stored = intervals(
            random, start, DAYS[-1].end + [-130_000, 0, 300_000][seed], random.choice([600, 900])
        )
        stored["import_mwh"][random.integers(len(stored), size=random.choice([0, 0, 20]))] = 10**9
        lost = [np.arange(n) + random.integers(len(stored)) for n in random.choice([1, 8, 9, 150, 900], 12)]
        new[meter] = stored[np.isin(np.arange(len(stored)), np.concatenate(lost), invert=True)]
    with SqlLedger(tmp_path / "ledger.sqlite", SimulatedClock(0), durable=False) as ledger:
        ledger.store(new | {"new": readings(DAYS[0].start, 900, 1, 0)}, packed=True)
        narrow = dict(zip(DAYS, EnergyReader(ELM, ledger).read(DAYS, estimate=True), strict=True))
        assert (narrow[DAYS[0]].energy.quality == Quality.ESTIMATED).any()
        monkeypatch.setattr(gaps, "VIEWS", gaps.VIEWS[-1:])
        assert_same_days(ledger, DAYS, run_serially, narrow)
