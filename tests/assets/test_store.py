"""The store takes a loss, draws and bounds by slot. Here a battery of 10 kWh and 5 kW is given them."""

from dataclasses import replace

import numpy as np
import pytest

from commonwatt.assets.registry import KINDS
from commonwatt.assets.store.charge import soc_after
from commonwatt.assets.store.check import check_charge, check_power
from commonwatt.assets.store.model import Spell
from commonwatt.assets.store.settings import Outflow, StorageLimits
from commonwatt.optimisation.schedule import model
from commonwatt.optimisation.schedule.check import check_schedule
from commonwatt.optimisation.schedule.planning import without_solver
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.solver.outcome import PlanFailed
from tests.optimisation.schedule.cases import battery, load, plan, sharing

PRICES = {"import_price": [0.1, 0.4, 0.4]}


@pytest.fixture
def give(monkeypatch):
    def give(**dynamics):
        def rows(store, slots):
            return [Spell(store, store.initial_soc, store.final_soc or 0.0, **dynamics)]

        def check(store, kw, audit):
            check_power(store, kw, audit)
            return check_charge(store, kw, audit, store.initial_soc, store.final_soc or 0.0, **dynamics)

        monkeypatch.setitem(KINDS, "battery", replace(KINDS["battery"], rows=rows, check=check))

    return give


def heater(**changes):
    return battery(**{"initial_soc": 0, "discharge_kw": 0} | changes)


def misses(found):
    return [(miss.limit, miss.slot, miss.amount) for miss in found.shortfalls]


@pytest.mark.parametrize(("loss_per_hour", "kw"), [(0, [1, 0, 0]), (0.2, [1 / 0.64, 0, 0]), (0.6, [0, 0, 1])])
def test_a_draw_is_bought_early_only_while_the_loss_costs_less_than_the_later_price(give, loss_per_hour, kw):
    give(outflow=Outflow(loss_per_hour=loss_per_hour, draw_kw=[0, 0, 1]))
    assert plan(sharing(heater(), **PRICES)).schedule["battery"] == pytest.approx(kw)


def test_bounds_hold_slot_by_slot(give):
    give(min_soc=np.array([0, 0.6, 0]), max_soc=np.array([0.2, 1, 1]))
    assert plan(sharing(heater(), **PRICES)).schedule["battery"] == pytest.approx([2, 4, 0])


def test_a_bound_that_an_earlier_one_puts_out_of_reach_is_missed_by_the_least_and_named(give):
    give(min_soc=np.array([0, 0.9, 0]), max_soc=np.array([0.2, 1, 1]))
    found = plan(sharing(heater(), **PRICES))
    assert found.schedule["battery"] == pytest.approx([2, 5, 0])
    assert (found.status, misses(found)) == ("degraded", [("min_soc", 1, 2)])


def test_a_draw_that_a_connection_cannot_supply_degrades_the_plan_and_keeps_the_fuse(give):
    give(outflow=Outflow(draw_kw=[0, 3, 0]))
    found = plan(sharing(heater(), member={"import_limit_kw": 1}, **PRICES))
    assert found.schedule["battery"] == pytest.approx([1, 1, 1])
    assert misses(found) == [("min_soc", 1, 1)]


def test_without_a_solver_it_charges_just_in_time(give):
    give(outflow=Outflow(loss_per_hour=0.5, draw_kw=[0, 0, 6]))
    found = without_solver(sharing(heater(), **PRICES), "a test")
    assert (found.schedule["battery"].tolist(), misses(found)) == ([0, 2, 5], [])


def test_a_warm_model_takes_a_later_slot_and_loses_nothing_in_those_that_are_over(give):
    give(outflow=Outflow(loss_per_hour=0.5, draw_kw=[9, 0, 3]))
    warm = model.ScheduleModel(Portfolio.of(sharing(heater(initial_soc=1), **PRICES)))
    later = Portfolio.of(sharing(heater(initial_soc=0.4), elapsed_slots=2, **PRICES))
    assert warm.fits(later)
    warm.load(later)
    assert warm.solve().schedule.power_kw[0] == pytest.approx([0, 0, 1])


@pytest.mark.parametrize(
    ("dynamics", "kw", "fault"),
    [
        ({"outflow": Outflow(draw_kw=[0, 2, 0])}, [1, 0, 1], "min_soc by 1 in slot 1"),
        ({"outflow": Outflow(loss_per_hour=0.5, draw_kw=[0, 0, 1])}, [2, 0, 0], "min_soc by 0.5 in slot 2"),
        ({"min_soc": np.array([0, 0.3, 0])}, [1, 1, 1], "min_soc by 1 in slot 1"),
        ({"max_soc": np.array([0.1, 1, 1])}, [3, 0, 0], "max_soc by 2 in slot 0"),
    ],
)
def test_the_checker_follows_loss_draws_and_bounds(give, dynamics, kw, fault):
    give(**dynamics)
    with pytest.raises(PlanFailed, match=fault):
        check_schedule(sharing(heater(), **PRICES), {"battery": np.array(kw, float)}, ())


def test_an_unreported_charge_is_reckoned_with_its_loss_and_draws():
    store = StorageLimits(capacity_kwh=10, charge_kw=4, discharge_kw=0, charge_efficiency=1)
    outflow = Outflow(loss_per_hour=1 - 0.5**4, draw_kw=[0, 4, 40])
    assert soc_after(store, np.full(3, np.nan), np.array([4.0, 0]), 0.8, outflow) == pytest.approx(0.15)


@pytest.mark.parametrize("seed", range(24))
def test_model_checker_and_fallback_agree_on_any_store(give, monkeypatch, seed):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(model, "LARGE", 0 if seed % 4 == 3 else model.LARGE)
    least = random.uniform(0, 0.6, 8) * (random.random(8) < 0.4)
    outflow = Outflow(
        loss_per_hour=random.uniform(0, 0.2), draw_kw=random.uniform(-1, 5, 8) * (random.random(8) < 0.5)
    )
    give(outflow=outflow, min_soc=least, max_soc=least + random.uniform(0.2, 0.4, 8))
    store = {"initial_soc": random.random(), "discharge_kw": 3 * (seed % 2), "charge_efficiency": 0.9}
    prices = random.uniform(-0.1, 0.5, 8)
    case = sharing(
        *(battery(name, **store) for name in "ab"),
        load(1),
        member={"import_limit_kw": 6} if seed % 3 == 0 else None,
        import_price=prices,
        export_price=prices - 0.1,
        elapsed_slots=seed % 5,
    )
    # Both pass the checker, or they raise.
    best, passive = plan(case), without_solver(case, "a test")
    assert passive.shortfalls or (not best.shortfalls and best.objective <= passive.objective + 1e-6)
