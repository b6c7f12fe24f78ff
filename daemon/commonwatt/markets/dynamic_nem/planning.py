"""This module turns a case into its plan, with no solver."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from commonwatt.community.members import LIMITS
from commonwatt.markets.dynamic_nem.case import Generation, NemCase, NemPlan
from commonwatt.markets.dynamic_nem.clearing import NEGLIGIBLE_KW, BoundedDemand, community_price
from commonwatt.markets.dynamic_nem.demand import Demand
from commonwatt.schema import Floats
from commonwatt.solver.outcome import Shortfall

UPSIDE_DOWN = (
    "Where export pays more than import costs, the price is still the best for the community, "
    "but a member could do better alone."
)


def plan(case: NemCase, price: Floats | None = None) -> NemPlan:
    """Return the members' answer to `price`, or else to the price that clears the community."""
    offer = BoundedDemand.of(demand := Demand.of(case))
    is_cleared, price = price is None, community_price(demand) if price is None else price
    taken, alone = offer.taken_at(price), offer.taken_alone()
    net_kw, utility, ids = offer.net_kw(taken), offer.utility(taken), [member.id for member in case.members]
    grid_kw, drawn_kw = net_kw.sum(axis=1), demand.firm_kw + taken
    grid_bill = case.hours * float(offer.grid_bill(grid_kw[:, None]).sum())
    surplus = case.hours * (utility - price[:, None] * net_kw).sum(axis=0)
    surplus_alone = case.hours * (offer.utility(alone) - offer.grid_bill(offer.net_kw(alone))).sum(axis=0)
    metered_kw = demand.base_kw + demand.behind_meters(drawn_kw)
    shortfalls = tuple(_shortfalls(demand, metered_kw, ids))
    objective = grid_bill - case.hours * float(utility.sum())
    # No plan costs less than the members' best answers to a price within the tariff. This is Theorem 2.
    bound = min(-float(surplus.sum()), objective)
    renewable_kw, (schedule, bid_kw) = available_kw(case), _by_device(case, demand, drawn_kw)
    thresholds = offer.thresholds_kw(renewable_kw)
    return NemPlan(
        status="degraded" if shortfalls else "optimal" if is_cleared else "feasible",
        objective=objective,
        bound=bound if is_cleared else None,
        gap=round((objective - bound) / max(abs(objective), 1e-3), 9) if is_cleared else None,
        shortfalls=shortfalls,
        notes=(UPSIDE_DOWN,) if (case.export_price > case.import_price).any() else (),
        price=price + 0.0,
        grid_kw=grid_kw.round(9) + 0.0,
        renewable_kw=renewable_kw,
        lower_threshold_kw=thresholds[0],
        upper_threshold_kw=thresholds[1],
        grid_bill=grid_bill,
        utility=case.hours * float(utility.sum()),
        schedule=schedule,
        bid_kw=bid_kw,
        net_kw=dict(zip(ids, metered_kw.T, strict=True)),
        surplus=dict(zip(ids, surplus.tolist(), strict=True)),
        surplus_alone=dict(zip(ids, surplus_alone.tolist(), strict=True)),
    )


def plants(case: NemCase) -> list[Generation]:
    return [*(a for member in case.members for a in member.assets if isinstance(a, Generation)), *case.shared]


def available_kw(case: NemCase) -> Floats:
    return sum((plant.available_kw for plant in plants(case)), np.zeros(case.slots))


def _by_device(
    case: NemCase, demand: Demand, drawn_kw: Floats
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    assets: dict[str, Floats] = defaultdict(lambda: np.zeros(case.slots))
    bids: dict[str, Floats] = defaultdict(lambda: np.zeros(case.slots))
    for owner, device, kw in zip(demand.owner, demand.device, drawn_kw.T, strict=True):
        if device is not None:
            assets[device] += kw
        elif case.members[owner].bid:
            bids[case.members[owner].id] += kw
    return dict(assets), dict(bids)


def _shortfalls(demand: Demand, metered_kw: Floats, ids: list[str]) -> Iterator[Shortfall]:
    beyond = metered_kw - demand.import_limit_kw, -metered_kw - demand.export_limit_kw
    for limit, kw in zip(LIMITS, beyond, strict=True):
        for slot, member in np.argwhere(kw > NEGLIGIBLE_KW).tolist():
            yield Shortfall(asset=ids[member], slot=slot, limit=limit, amount=kw[slot, member], unit="kW")


def series_of(case: NemCase, plan: NemPlan) -> dict[str, Floats]:
    """Return the series that dashboards show."""
    made_kw = -sum((plan.schedule[plant.id] for plant in plants(case)), np.zeros(case.slots))
    shown = {"renewable_kw", "lower_threshold_kw", "upper_threshold_kw"}
    return {name: kw for name, kw in plan if name in shown} | {"curtailed_kw": plan.renewable_kw - made_kw}
