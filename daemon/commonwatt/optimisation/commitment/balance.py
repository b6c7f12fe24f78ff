"""The sources of power are dispatched here on one bus: Hui et al. (2022), eq. 15-19."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from commonwatt.optimisation.commitment.merit_order import clear
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.schema import Floats

T = TypeVar("T")


class BySource(NamedTuple, Generic[T]):
    """Each source of power has one value, in the order in which they give way when costs are equal."""

    grid: T
    thermal: T
    renewables: T
    demand: T
    imbalance: T


@dataclass(frozen=True)
class Balance:
    kw: BySource[Floats]
    price: Floats
    hourly_cost: float
    """The sum of the slots' hourly costs."""


def balance(offers: BySource[Offer], need_kw: Floats) -> Balance:
    kw, price = clear(offers, need_kw, usual_price=offers.demand.linear[0])
    cost = sum(float(offer.hourly_cost(power).sum()) for offer, power in zip(offers, kw, strict=True))
    return Balance(BySource(*kw), price, cost)
