"""Clearing gives the price and each member's answer: Alahmed et al. (2023), eq. 13-20 and Lemma 2.

Unlike in the paper, solar may be curtailed. That keeps an export limit feasible, and the price at or above
zero where exports are charged for.
"""

from dataclasses import dataclass

import numpy as np

from commonwatt.markets.dynamic_nem.demand import Demand
from commonwatt.markets.dynamic_nem.ramps import Ramps
from commonwatt.schema import Floats
from commonwatt.tariffs.netting import net_bills

NEGLIGIBLE_KW = 1e-6
# So many ramps fit the processor's cache.
AT_ONCE = 100_000


def community_price(demand: Demand) -> Floats:
    """Return the price of eq. 13.

    Outside the thresholds only members' sums count, so no envelope has to be put on devices.
    """
    buy, sell = demand.import_price, demand.export_price
    least = demand.base_kw + demand.behind_meters(demand.firm_kw)
    can_kw = demand.behind_meters(demand.ramps.kw)
    must, may = (np.clip(kw - least, 0, can_kw) for kw in (-demand.export_limit_kw, demand.import_limit_kw))
    shared = np.flatnonzero(demand.is_shared)

    def grid_kw(price: Floats) -> Floats:
        taken = demand.ramps.at(price)
        members_kw = least + np.clip(demand.behind_meters(taken), must, may)
        kw: Floats = members_kw.sum(axis=1) + (demand.firm_kw[:, shared] + taken[:, shared]).sum(axis=1)
        return kw

    imports, exports = grid_kw(buy) > NEGLIGIBLE_KW, grid_kw(sell) < -NEGLIGIBLE_KW
    price, between = np.where(imports, buy, sell), np.flatnonzero(~(imports | exports) | (sell > buy))
    for slots in np.array_split(between, 1 + len(between) * len(demand.owner) // AT_ONCE):
        if len(slots):
            offer = BoundedDemand.of(demand.during(slots))
            price[slots] = _price(offer.ramps, offer.spare_kw, *offer.tariff)
    return price


@dataclass(frozen=True)
class BoundedDemand:
    """This is demand within the envelopes.

    What is taken is always by slot and piece, and includes `forced_kw`.
    """

    demand: Demand
    forced_kw: Floats
    """What members must use or curtail, whatever the price, to keep within their export limits."""
    ramps: Ramps
    """What is left to answer the price, without what the import limits rule out."""

    @classmethod
    def of(cls, demand: Demand) -> "BoundedDemand":
        """Bound demand by eq. 19.

        An envelope cuts off the kW that its member values least, or forces the best ones.
        """
        ramps, least = demand.ramps, demand.base_kw + demand.behind_meters(demand.firm_kw)
        must, may = -demand.export_limit_kw - least, demand.import_limit_kw - least
        binding = np.array([must > 0, may < demand.behind_meters(ramps.kw)])
        if not binding.any():
            return cls(demand, np.zeros_like(ramps.kw), ramps)
        edges, limits_kw = np.array([np.zeros_like(ramps.kw), ramps.kw]), np.array([must, may])
        for members, pieces in demand.alike(~demand.is_shared):
            side, slot, row = np.nonzero(binding[..., members])
            own = slot[:, None], pieces[row]
            edges[side[:, None], *own] = ramps[own].best(limits_kw[side, slot, members[row]])
        return cls(demand, edges[0], ramps.between(*edges))

    @property
    def spare_kw(self) -> Floats:
        """Return what the community would feed in if it took none of `ramps`."""
        demand = self.demand
        spare: Floats = -demand.base_kw.sum(axis=1) - (demand.firm_kw + self.forced_kw).sum(axis=1)
        return spare

    def thresholds_kw(self, renewable_kw: Floats) -> tuple[Floats, ...]:
        """Return what members use or curtail at the import price, and at the export price."""
        return tuple(self.ramps.at(price).sum(axis=1) - self.spare_kw + renewable_kw for price in self.tariff)

    def taken_at(self, price: Floats) -> Floats:
        """Return what members take at a price, by Lemma 1."""
        return self.forced_kw + _answer(self.ramps, self.spare_kw, price, self.demand.export_price)

    def taken_passively(self) -> Floats:
        """Return what members take if they believe that every kWh costs the import price."""
        return self.forced_kw + self.ramps.at(self.demand.import_price)

    def taken_alone(self, more_kw: Floats | float = 0.0) -> Floats:
        """Return what each member takes as a community of one, by Lemma 2.

        `more_kw` is further demand that answers no price.
        """
        demand, taken = self.demand, self.forced_kw.copy()
        spare_kw = -self.net_kw(self.forced_kw) - more_kw
        for members, pieces in demand.alike(np.ones_like(demand.is_shared)):
            ramps, spare = self.ramps[:, pieces], spare_kw[:, members]
            buy, sell = (np.broadcast_to(p[:, None], spare.shape) for p in self.tariff)
            taken[:, pieces] += _answer(ramps, spare, _price(ramps, spare, buy, sell), sell)
        return taken

    @property
    def tariff(self) -> tuple[Floats, Floats]:
        return self.demand.import_price, self.demand.export_price

    def net_kw(self, taken: Floats) -> Floats:
        """Return the net power by slot and member, less the member's share of the shared plant."""
        return self.demand.base_kw + self.demand.by_member(self.demand.firm_kw + taken)

    def utility(self, taken: Floats) -> Floats:
        """Return the utility in money per hour, by slot and member."""
        return self.demand.by_member(self.demand.firm_worth + self.demand.ramps.worth(taken))

    def grid_bill(self, net_kw: Floats) -> Floats:
        """Return the bill of eq. 4, in money per hour. Each column is billed on its own."""
        return net_bills(net_kw, *(price[:, None] for price in self.tariff))


def _price(ramps: Ramps, spare_kw: Floats, buy: Floats, sell: Floats) -> Floats:
    """Only the markets that do not import at the import price need eq. 15."""
    price, slack = buy.copy(), 1e-9 * abs(spare_kw)
    has_enough = ramps.at(buy).sum(axis=-1) <= spare_kw + slack
    if (between := has_enough & (sell < buy)).any():
        price[between] = ramps[between].clearing(spare_kw[between], sell[between], buy[between])
    if (upside_down := sell > buy).any():
        # The bill is then the lesser of two straight lines, so the best of the two prices is best of all.
        some, spare, both = ramps[upside_down], spare_kw[upside_down], (buy[upside_down], sell[upside_down])
        surplus = [some.worth(some.at(p)).sum(axis=-1) + p * (spare - some.at(p).sum(axis=-1)) for p in both]
        price[upside_down] = np.where(surplus[0] >= surplus[1], *both)
    return price


def _answer(ramps: Ramps, spare_kw: Floats, price: Floats, sell: Floats) -> Floats:
    """Where it makes no difference, power is fed in rather than curtailed."""
    return ramps.toward(price, np.where(price > sell, spare_kw, 0.0))
