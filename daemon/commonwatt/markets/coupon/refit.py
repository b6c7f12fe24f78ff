"""A published day's case is refitted with the plant and the lines that the configuration lists now."""

from typing import TypeVar

import numpy as np

from commonwatt.community.supply import UnitLimits, by_role
from commonwatt.markets.coupon.supply import as_renewable, as_store
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.commitment.case import (
    CommitmentCase,
    Connection,
    Generator,
    RenewableOffer,
    Store,
)

Placed = TypeVar("Placed", Connection, Generator, RenewableOffer, Store)

# The day's commitment answers for these, and dispatch does not revise it.
OF_THE_COMMITMENT = {"min_up_hours", "min_down_hours", "must_run", "initially_on"}


def refitted(case: CommitmentCase, facts: Facts) -> CommitmentCase:
    """Return the case with today's ratings, and with any sun, wind or battery that was added.

    An added thermal unit waits for the next plan, since dispatch starts none. What was removed stays in the
    case, and is out for the day.
    """
    units = {unit.id: unit for unit in case.generators}
    plants, stores = {plant.id: plant for plant in case.renewables}, {each.id: each for each in case.storage}
    listed, network = by_role(facts.supply), facts.community.network
    for unit in (unit for unit in listed.units if unit.id in units):
        keys = {name: getattr(unit, name) for name in UnitLimits.model_fields.keys() - OF_THE_COMMITMENT}
        units[unit.id] = units[unit.id].model_copy(update=keys)
    plants |= {plant.id: as_renewable(plant, np.array(0.0)) for plant in listed.renewables}
    for store in map(as_store, listed.batteries):
        stores[store.id] = store.model_copy(update={"initial_soc": stores.get(store.id, store).initial_soc})
    buses = {bus.id for bus in network.buses} if network else set()

    def placed(part: Placed) -> Placed:
        return part if part.bus is None or part.bus in buses else part.model_copy(update={"bus": None})

    return case.model_copy(
        update={
            "generators": tuple(map(placed, units.values())),
            "renewables": tuple(map(placed, plants.values())),
            "storage": tuple(map(placed, stores.values())),
            "grid": case.grid and placed(case.grid),
        }
    )
