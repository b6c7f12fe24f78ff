"""A large community takes other paths. With their thresholds lowered, a small one must come out the same."""

import numpy as np
import pytest
from pytest import approx

from commonwatt.calendar import SLOT_SECONDS
from commonwatt.metering.readings import readings
from commonwatt.operations.records import AccountsUpdated, Dispatched, Learned, MonthClosed, PlanPublished
from commonwatt.settlement.allocation import NettingGame, allocate, netting
from commonwatt_adapters.workers import workers
from tests.bench import Bench

BATTERY = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 3, "discharge_kw": 3}
MEMBERS = [{"id": f"m{n}"} for n in range(5)] + [{"id": "others", "assets": [BATTERY]}]
LOWERED = {
    "operations.archive.MOST_METER_DAYS": 1,
    "forecasting.history.FULL_PRECISION_UP_TO": 1,
    "markets.coupon.baseline.MEMBERS_AT_ONCE": 2,
    "days.lumped.MOST_LISTED": 1,
}


def lived(folder, kind):
    """Two weeks of history with a gap in each meter's, then noon of June's last day, and the close."""
    market = {"kind": kind} | ({"grid": {"import_price": 0.4}} if kind == "coupon" else {})
    bench = Bench(folder, "2025-06-30 11:50", mechanism=market, members=MEMBERS)
    starts = np.arange(bench.instant("2025-06-16"), bench.instant("2025-06-30 12:00"), SLOT_SECONDS)
    for n, member in enumerate(MEMBERS):
        mwh = np.random.default_rng(n).integers(-200_000, 500_000, len(starts))
        read = readings(starts, SLOT_SECONDS, mwh.clip(0), (-mwh).clip(0))
        bench.ledger.store({member["id"]: np.delete(read, range(100 * n, 100 * n + 30))})
    bench.tick("2025-06-30 12:00")
    return bench


@pytest.mark.parametrize("kind", ["coupon", "sharing"])
def test_plans_setpoints_and_accounts_are_those_of_a_small_community(tmp_path, monkeypatch, kind):
    small = lived(tmp_path / "small", kind)
    for name, value in LOWERED.items():
        monkeypatch.setattr(f"commonwatt.{name}", value)
    large = lived(tmp_path / "large", kind)

    (ours,), (theirs,) = (bench.records(PlanPublished) for bench in (large, small))
    assert ours.announcement.price == approx(theirs.announcement.price, abs=1e-5)
    assert set(ours.announcement.power_kw) == set(theirs.announcement.power_kw)
    for name, kw in theirs.announcement.power_kw.items():
        assert ours.announcement.power_kw[name] == approx(kw, abs=1e-3)
    if kind == "sharing":
        assert [member["id"] for member in ours.case.fields["members"]] == ["others", "others_"]
    (ours,), (theirs,) = (bench.records(Dispatched) for bench in (large, small))
    assert dict(ours.dispatch.net_kw) == approx(dict(theirs.dispatch.net_kw), abs=1e-3)
    assert large.records(AccountsUpdated) == small.records(AccountsUpdated)


def test_a_sample_of_the_members_is_learned_from_and_all_are_billed(tmp_path, monkeypatch):
    monkeypatch.setattr("commonwatt.operations.learning.MAX_SAMPLED_MEMBERS", 3)
    bench = lived(tmp_path, "coupon")
    bench.tick("2025-07-04 01:00")
    ((closed,), (learned,)) = bench.records(MonthClosed), bench.records(Learned)
    assert len(closed.statement.members) == 6 and list(learned.lesson.curves) == ["workday/jun-aug"]


@pytest.mark.parametrize("groups", [[None] * 60, [n % 2 or None for n in range(60)]])
def test_shares_sampled_in_chunks_are_the_same_on_workers_and_add_up(monkeypatch, groups):
    monkeypatch.setattr(netting, "CHUNK_VALUES", 200)
    monkeypatch.setattr(netting, "WORTH_WORKERS", 1)
    net_kwh, tasks = np.random.default_rng(0).normal(0.05, 1, (60, 12)), []
    here = allocate(NettingGame(net_kwh, 0.3, 0.05), "owen", groups, seed=7)
    with workers(2) as executor:

        def counted(work, some):
            tasks.extend(some)
            return executor(work, some)

        game = NettingGame(net_kwh, 0.3, 0.05, executor=counted)
        there = allocate(game, "owen", groups, seed=7)
    assert len(tasks) >= 4 and there.shares.tolist() == here.shares.tolist()
    assert there.shares.sum() == approx(game.cost(np.arange(60)))
