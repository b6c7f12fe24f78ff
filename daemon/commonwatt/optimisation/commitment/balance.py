"""Everything that meets at the bus, and its cheapest dispatch: Hui et al. (2022), eq. 5 and 15-19."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from commonwatt.optimisation.commitment import demand, grid, imbalance, renewables
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.optimisation.commitment.merit_order import clear
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.optimisation.commitment.places import Places
from commonwatt.schema import Floats

T = TypeVar("T")


class Bus(NamedTuple, Generic[T]):
    """One value for each kind of asset, in the order in which they give way when costs are equal."""

    grid: T
    thermal: T
    renewables: T
    demand: T
    imbalance: T


@dataclass(frozen=True)
class Balance:
    kw: Bus[Floats]
    price: Floats
    hourly_cost: float
    """Summed over the slots."""


def offers(
    case: CommitmentCase, thermal: Offer, fleet: Fleet | None = None, places: Places | None = None
) -> Bus[Offer]:
    fleet, places = fleet or Fleet(case), places or Places(case)
    return Bus(
        grid=grid.offer(case),
        thermal=thermal,
        renewables=renewables.offer(case, renewables.available_kw(case)),
        demand=demand.offer(case, places.zone_share),
        imbalance=imbalance.offer(case, fleet, places),
    )


def balance(bus: Bus[Offer], need_kw: Floats) -> Balance:
    kw, price = clear(bus, need_kw, usual_price=bus.demand.linear[0])
    cost = sum(float(offer.hourly_cost(power).sum()) for offer, power in zip(bus, kw, strict=True))
    return Balance(Bus(*kw), price, cost)
