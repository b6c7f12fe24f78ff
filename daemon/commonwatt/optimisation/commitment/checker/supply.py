"""Renewables, the grid connection and storage keep their limits."""

import numpy as np

from commonwatt.optimisation.commitment.case import Store
from commonwatt.optimisation.commitment.checker.audit import Audit, column, require
from commonwatt.schema import Floats


def renewables_cost(audit: Audit) -> float:
    case, plan, plants = audit.case, audit.plan, audit.case.renewables
    kw = audit.rows(plan.generation_kw[plant.id] for plant in plants)
    available = audit.rows(plant.available_kw for plant in plants)
    least = audit.rows(plant.min_kw if plant.curtailable else plant.available_kw for plant in plants)
    audit.within(kw, np.minimum(least, available), available, [plant.id for plant in plants])
    curtailed = available - kw
    require(audit.same(curtailed.sum(axis=0), plan.curtailed_kw), "curtailment is misstated")
    require(audit.same(curtailed.sum(), plan.curtailed_kwh / case.hours), "curtailed_kwh is misstated")
    return case.hours * float((column(plant.curtailment_cost_per_kwh for plant in plants) * curtailed).sum())


def grid_cost(audit: Audit) -> float:
    grid, kw = audit.case.grid, audit.plan.grid_kw
    if grid is None:
        require(kw == 0, "an island trades with the grid")
        return 0.0
    audit.within(kw, -column([grid.export_limit_kw]), column([grid.import_limit_kw]), ["the grid connection"])
    price = np.where(kw > 0, grid.import_price, np.minimum(grid.import_price, grid.export_price))
    return audit.case.hours * float(price @ kw)


def storage_cost(audit: Audit) -> float:
    cost = 0.0
    for store in audit.case.storage:
        kw, kwh, tolerance = (
            audit.plan.storage_kw[store.id],
            held_kwh(audit, store),
            tolerance_kwh(audit, store),
        )
        audit.within(kw, -store.discharge_kw, store.charge_kw, [store.id])
        # One that begins outside its range may stay there, and go no further.
        least, most = min(store.min_soc, store.initial_soc), max(store.max_soc, store.initial_soc)
        require(kwh >= least * store.capacity_kwh - tolerance, f"{store.id} is below its least charge")
        require(kwh <= most * store.capacity_kwh + tolerance, f"{store.id} is above its greatest charge")
        cost += audit.case.hours * store.wear_cost_per_kwh * float(np.maximum(-kw, 0).sum())
    return cost


def held_kwh(audit: Audit, store: Store) -> Floats:
    """Return the charge after each slot. It follows from the net power, so no store can waste energy."""
    kw = audit.plan.storage_kw[store.id]
    stored_kw = np.where(kw > 0, kw * store.charge_efficiency, kw / store.discharge_efficiency)
    return np.asarray(store.initial_soc * store.capacity_kwh + audit.case.hours * np.cumsum(stored_kw))


def tolerance_kwh(audit: Audit, store: Store) -> float:
    """Return the tolerance of a store's charge, in which the rounding of each slot adds up."""
    return audit.tolerance_kw * audit.case.hours * audit.case.slots / store.discharge_efficiency
