"""Checks a schedule against its case, asset by asset. It shares no code with the model."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from commonwatt.optimisation.schedule.case import (
    BatteryCase,
    CarCase,
    CommunityCase,
    DirectrixCase,
    LoadCase,
    SchedulePlan,
    SolarCase,
)
from commonwatt.schema import Floats
from commonwatt.solver.outcome import PlanFailed, Shortfall

# In kW or kWh.
TOLERANCE = 1e-3


def check_plan(case: CommunityCase, plan: SchedulePlan) -> None:
    """The schedule can be followed, and the plan's figures are the schedule's."""
    grid_kw, cost = check_schedule(case, plan.schedule, plan.shortfalls)
    if plan.shortfalls and plan.status != "degraded":
        raise PlanFailed("the plan misses a limit and is not marked degraded")
    if plan.grid_kw.shape != grid_kw.shape or abs(plan.grid_kw - grid_kw).max() > TOLERANCE:
        raise PlanFailed("grid_kw is not the sum of the members' power")
    if isinstance(case, DirectrixCase):
        cost -= _revenue(case, plan, case.hours * grid_kw)
    if plan.objective is None or not math.isclose(plan.objective, cost, rel_tol=1e-6, abs_tol=1e-6):
        raise PlanFailed(f"the objective is given as {plan.objective}, but the schedule costs {cost}")
    if plan.bound is not None and plan.bound > plan.objective:
        raise PlanFailed("the bound is above the objective")


def _revenue(case: DirectrixCase, plan: SchedulePlan, energy_kwh: Floats) -> float:
    """Liu et al. (2025), eq. 2-5, as printed."""
    if case.directrix is None:
        return 0.0
    volume, similarity = float(energy_kwh.sum()), 0.0
    if case.declared_kwh is not None:
        owned = sum(miss.amount for miss in plan.shortfalls if miss.limit == "declared_kwh")
        if abs(volume - case.declared_kwh) > owned + TOLERANCE:
            raise PlanFailed(f"the net import is {volume:.6g} kWh, and not declared_kwh")
    if volume > 1e-6:
        wanted = case.directrix + np.zeros(case.slots)
        step = (case.scoring_minutes or case.slot_minutes) // case.slot_minutes
        off = np.add.reduceat(energy_kwh / volume - wanted / wanted.sum(), np.arange(0, case.slots, step))
        similarity = math.exp(-abs(off).mean() / case.gamma)
    if plan.similarity is None or abs(plan.similarity - similarity) > 1e-6:
        raise PlanFailed(f"the similarity is given as {plan.similarity}, but it is {similarity}")
    return case.incentive_per_kwh * volume * similarity


def check_schedule(
    case: CommunityCase, schedule: Mapping[str, Floats], owned: Iterable[Shortfall]
) -> tuple[Floats, float]:
    """The power at the grid, and the cost: grid bill, discomfort and wear.

    Raises `PlanFailed` for what no asset can do, and for a missed limit that the plan does not own to.
    """
    if schedule.keys() != {asset.id for asset in case.assets}:
        raise PlanFailed("the schedule does not list the assets of the case")
    checker, now = _Checker(case, owned), case.elapsed_slots
    grid, apart, cost = np.zeros(case.slots), np.zeros(case.slots), 0.0
    for member in case.members:
        net = np.zeros(case.slots) + member.base_kw
        for asset in member.assets:
            kw = schedule[asset.id]
            if kw.shape != (case.slots,) or not np.isfinite(kw).all():
                raise PlanFailed(f"{asset.id} does not have one finite power for each slot")
            cost += checker.asset(asset, kw)
            net += kw
        if member.import_limit_kw is not None:
            checker.at_most(member.id, "import_limit_kw", net[now:] - member.import_limit_kw, now)
        if member.export_limit_kw is not None:
            checker.at_most(member.id, "export_limit_kw", -net[now:] - member.export_limit_kw, now)
        grid += net
        apart += case.import_price * np.maximum(net, 0) + case.export_price * np.minimum(net, 0)
    if case.import_limit_kw is not None:
        checker.at_most("community", "import_limit_kw", grid[now:] - case.import_limit_kw, now)
    if case.export_limit_kw is not None:
        checker.at_most("community", "export_limit_kw", -grid[now:] - case.export_limit_kw, now)
    bill = case.import_price * np.maximum(grid, 0) + case.export_price * np.minimum(grid, 0)
    return grid, cost + case.hours * float((bill if case.netting else apart).sum())


class _Checker:
    def __init__(self, case: CommunityCase, owned: Iterable[Shortfall]) -> None:
        self._slots, self._hours, self._now = case.slots, case.hours, case.elapsed_slots
        self._owned: dict[tuple[str, str], float] = {}
        for miss in owned:
            key = miss.asset, miss.limit
            self._owned[key] = max(miss.amount, self._owned.get(key, 0.0))

    def at_most(self, name: str, limit: str, excess: Floats, first_slot: int = 0) -> None:
        if excess.size and excess.max() > self._owned.get((name, limit), 0.0) + TOLERANCE:
            slot = first_slot + int(excess.argmax())
            raise PlanFailed(f"{name} breaks {limit} by {excess.max():.4g} in slot {slot}")

    def asset(self, asset: SolarCase | LoadCase | BatteryCase | CarCase, kw: Floats) -> float:
        """Returns the asset's own cost."""
        least, most, cost = np.zeros(self._slots), np.zeros(self._slots), 0.0
        if isinstance(asset, SolarCase):
            least -= asset.available_kw
            unsteered, most = least.copy(), most if asset.curtailable else least
        elif isinstance(asset, LoadCase):
            unsteered = least + asset.kw
            least, most = np.maximum(unsteered - asset.shift_kw, 0), unsteered + asset.shift_kw
            shift = (kw - unsteered)[self._now :]
            missed = abs(self._hours * shift.sum(keepdims=True) - asset.owed_kwh)
            self.at_most(asset.id, "owed_kwh", missed, self._slots - 1)
            cost = asset.discomfort * self._hours * float(shift @ shift)
        else:
            unsteered = least.copy()
            for arrival, departure, start, target in self._spells(asset):
                least[arrival:departure], most[arrival:departure] = -asset.discharge_kw, asset.charge_kw
                if departure > self._now:
                    cost += self._spell(asset, kw, max(arrival, self._now), departure, start, target)
            idle = [slot for slot in asset.idle_slots if slot < self._slots]
            least[idle] = most[idle] = 0
        past = unsteered if asset.past_kw is None else asset.past_kw + np.zeros(self._slots)
        least[: self._now] = most[: self._now] = past[: self._now]
        self.at_most(asset.id, "its range of power", np.maximum(least - kw, kw - most))
        return cost

    def _spells(self, store: BatteryCase | CarCase) -> list[tuple[int, int, float, float]]:
        if isinstance(store, CarCase):
            return [(s.arrival_slot, s.departure_slot, s.initial_soc, s.target_soc) for s in store.stays]
        final = store.initial_soc if store.final_soc is None else store.final_soc
        return [(0, self._slots, store.initial_soc, final)]

    def _spell(
        self, store: BatteryCase | CarCase, kw: Floats, first: int, end: int, start: float, target: float
    ) -> float:
        """Going by the power at the plug exposes a plan that counts on both ways at once."""
        size = store.capacity_kwh
        drawn, given = np.maximum(kw[first:end], 0), np.maximum(-kw[first:end], 0)
        change = drawn * store.charge_efficiency - given / store.discharge_efficiency
        held = start * size + self._hours * change.cumsum()
        self.at_most(store.id, "min_soc", store.min_soc * size - held, first)
        self.at_most(store.id, "max_soc", held - store.max_soc * size, first)
        self.at_most(store.id, "its capacity", np.maximum(-held, held - size), first)
        lacking = target * size - (held[-1:] if held.size else np.array([start * size]))
        if isinstance(store, CarCase):
            self.at_most(store.id, "target_soc", lacking, end - 1)
        else:
            self.at_most(store.id, "final_soc", abs(lacking), end - 1)
        return store.wear_cost_per_kwh * self._hours * float(given.sum())
