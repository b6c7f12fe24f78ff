"""These sums give the day so far as the meters show it, for the whole community."""

import numpy as np

from commonwatt.arrays import zero_filled
from commonwatt.metering.facts import Facts
from commonwatt.schema import Floats

# A sum of fewer of the connections than this would say more about the meters than about the power.
ENOUGH = 0.5


def community_sums(facts: Facts) -> dict[str, list[float | None]]:
    """Return `grid_kw`, and `battery_kw` and `stored_kwh` where there are batteries. None is not known."""
    energy = facts.energy
    grid_kw = _sum(facts.connections.net_kw)
    for plant in facts.supply:
        ordered = facts.orders[plant.id].power_kw if plant.id in facts.orders else np.nan
        grid_kw = grid_kw + zero_filled(np.where(np.isnan(energy.kw(plant.id)), ordered, energy.kw(plant.id)))
    sums = {"grid_kw": grid_kw}
    if batteries := [each for each in facts.equipment if each.is_buffer]:
        sums["battery_kw"] = _sum(energy.of([battery.id for battery in batteries]).net_kw)
        sums["stored_kwh"] = _sum(np.array([b.storage_kwh * facts.soc[b.id][1:] for b in batteries]))
    return {name: [None if v != v else v for v in values.round(4).tolist()] for name, values in sums.items()}


def _sum(rows: Floats) -> Floats:
    known = np.count_nonzero(~np.isnan(rows), axis=0)
    return np.where((known > 0) & (known >= ENOUGH * len(rows)), np.nansum(rows, axis=0), np.nan)
