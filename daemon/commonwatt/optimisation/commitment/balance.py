"""The kinds of asset, and their cheapest dispatch on one bus: Hui et al. (2022), eq. 15-19."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from commonwatt.optimisation.commitment.merit_order import clear
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.schema import Floats

T = TypeVar("T")


class Assets(NamedTuple, Generic[T]):
    """One value for each kind of asset, in the order in which they give way when costs are equal."""

    grid: T
    thermal: T
    renewables: T
    demand: T
    imbalance: T


@dataclass(frozen=True)
class Balance:
    kw: Assets[Floats]
    price: Floats
    hourly_cost: float
    """Summed over the slots."""


def balance(offers: Assets[Offer], need_kw: Floats) -> Balance:
    kw, price = clear(offers, need_kw, usual_price=offers.demand.linear[0])
    cost = sum(float(offer.hourly_cost(power).sum()) for offer, power in zip(offers, kw, strict=True))
    return Balance(Assets(*kw), price, cost)
