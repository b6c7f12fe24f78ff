"""The cheapest dispatch of a given commitment is found here, with its exact cost and prices."""

from dataclasses import dataclass

import numpy as np

from commonwatt.optimisation.commitment import imbalance
from commonwatt.optimisation.commitment.balance import BySource, balance
from commonwatt.optimisation.commitment.model import CommitmentModel
from commonwatt.optimisation.commitment.squares import Chords
from commonwatt.optimisation.commitment.system import PowerSystem
from commonwatt.optimisation.commitment.thermal import CommittedUnits
from commonwatt.schema import Flags, Floats
from commonwatt.solver.outcome import PlanFailed, Shortfall

# Less than this fraction of the peak is the solver's rounding, and no shortfall.
NOISE = 1e-9
# This is far more than lines, stores and chords have been seen to need between them.
MOST_ROUNDS = 500


@dataclass(frozen=True)
class CostedDispatch:
    running: CommittedUnits
    kw: BySource[Floats]
    """Thermal output is by unit, and imbalance by bus."""
    storage_kw: Floats
    reserve_kw: Floats
    price: Floats
    """The marginal price at each bus."""
    shortfalls: tuple[Shortfall, ...]
    running_cost: float
    startup_cost: float
    exact: bool
    """False if a store's direction had to be chosen, which another choice might better."""

    @property
    def cost(self) -> float:
        return self.running_cost + self.startup_cost


def dispatch(system: PowerSystem, on: Flags, storage_reference_kw: Floats | None = None) -> CostedDispatch:
    """Return the cheapest dispatch of the units that are `on`, by merit order where that is exact.

    A store that would charge and discharge at once is held to the direction of `storage_reference_kw`.
    """
    running = CommittedUnits(system.fleet, on)
    if system.is_one_bus:
        found = balance(system.offers._replace(thermal=running.offer()), system.case.need_kw)
        if running.keeps_ramps(running.output(found.kw.thermal)):
            return cost_dispatch(
                system, running, found.kw, np.zeros((0, system.case.slots)), found.price[None]
            )

    model = CommitmentModel(system)
    model.add_committed_units(running)
    model.program.configure(
        presolve="off", primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9
    )
    chords, exact = Chords(model.program), True
    for _ in range(MOST_ROUNDS):
        try:
            solution = model.program.solve()
        except PlanFailed:
            if model.soft:
                raise
            model.allow_shortfalls()
            continue
        if model.add_broken_lines(solution) or chords.refine(solution):
            continue
        if model.storage.fix_direction(solution, storage_reference_kw):
            exact = False
            continue
        limits = model.program.lower, model.program.upper
        kw = BySource(*(solution[at].clip(limits[0][at], limits[1][at]) + 0.0 for at in model.power))
        return cost_dispatch(
            system, running, kw, model.storage.drawn_kw(solution), solution.dual(model.balance) + 0.0, exact
        )
    raise PlanFailed("the dispatch did not settle")


def cost_dispatch(
    system: PowerSystem,
    running: CommittedUnits,
    kw: BySource[Floats],
    storage_kw: Floats,
    price: Floats,
    exact: bool = True,
) -> CostedDispatch:
    """Work out a dispatch's costs, reserve and shortfalls from the power in each row of each offer."""
    case, fleet, noise_kw = system.case, system.fleet, NOISE * system.peak_kw
    by_bus = kw.imbalance.reshape(2, -1, case.slots).sum(axis=0)
    kw = kw._replace(thermal=running.output(kw.thermal), imbalance=by_bus * (np.abs(by_bus) > noise_kw) + 0.0)
    shortfalls = [
        shortfall
        for n in np.flatnonzero(kw.imbalance.any(axis=1))
        for shortfall in imbalance.shortfalls(kw.imbalance[n], asset=system.locations.names[n])
    ]

    headroom = running.headroom(kw.thermal)
    spare_kw = headroom.sum(axis=0)
    lesser_kwh = 0.0
    for slot, missing in enumerate((system.reserve_kw - spare_kw).tolist()):
        if missing > noise_kw:
            shortfalls.append(
                Shortfall(asset="community", slot=slot, limit="reserve_kw", amount=missing, unit="kW")
            )
            lesser_kwh += missing * case.hours
    for store, missing in zip(case.storage, system.stores.missed_kwh(storage_kw).tolist(), strict=True):
        if missing > noise_kw:
            last = case.slots - 1
            shortfalls.append(
                Shortfall(asset=store.id, slot=last, limit="final_soc", amount=missing, unit="kWh")
            )
            lesser_kwh += missing

    hourly = [
        system.offers.grid.hourly_cost(kw.grid),
        system.offers.renewables.hourly_cost(kw.renewables),
        system.offers.demand.hourly_cost(kw.demand),
        running.on * fleet.hourly_cost(kw.thermal - fleet.min_kw),
        system.stores.wear * (-storage_kw).clip(0),
        system.penalty_per_kwh * np.abs(kw.imbalance),
    ]
    cost = case.hours * sum(float(part.sum()) for part in hourly)
    cost += imbalance.LESSER_PENALTY * system.penalty_per_kwh * lesser_kwh
    reserve_kw = headroom * (system.reserve_kw / np.where(spare_kw > 0, spare_kw, 1.0)).clip(max=1)
    starts = fleet.cost_of_starts(running.on)
    return CostedDispatch(running, kw, storage_kw, reserve_kw, price, tuple(shortfalls), cost, starts, exact)
