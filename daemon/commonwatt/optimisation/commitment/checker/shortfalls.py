"""Whatever a plan misses, it names and pays for."""

from collections import defaultdict

import numpy as np

from commonwatt.optimisation.commitment.checker.audit import Audit, require
from commonwatt.optimisation.commitment.checker.supply import held_kwh, tolerance_kwh
from commonwatt.schema import Floats

UNITS = {"supply": "kW", "surplus": "kW", "reserve_kw": "kW", "final_soc": "kWh"}
StatedShortfalls = defaultdict[tuple[str, str], Floats]


def penalties(audit: Audit) -> float:
    case, plan = audit.case, audit.plan
    require(plan.status == "degraded" or not plan.shortfalls, "it has shortfalls and is not marked degraded")
    require(plan.penalty_per_kwh > 0 or not plan.shortfalls, "its shortfalls cost nothing")
    named: StatedShortfalls = defaultdict(lambda: np.zeros(case.slots))
    for miss in plan.shortfalls:
        sound = UNITS.get(miss.limit) == miss.unit and 0 <= miss.slot < case.slots and miss.amount >= 0
        require(sound, f"it names a shortfall that cannot be: {miss}")
        named["community" if miss.limit == "reserve_kw" else miss.asset, miss.limit][miss.slot] += miss.amount

    kwh = _imbalance_kwh(audit, named) + (_reserve_kwh(audit, named) + _charge_kwh(audit, named)) / 2
    for (asset, limit), amounts in named.items():
        require(amounts == 0, f"it names a shortfall of {limit} that {asset} does not have")
    return plan.penalty_per_kwh * kwh


def _take(named: StatedShortfalls, asset: str, limit: str) -> Floats:
    amounts = named[asset, limit]
    del named[asset, limit]
    return amounts


def _imbalance_kwh(audit: Audit, named: StatedShortfalls) -> float:
    plan = audit.plan
    places = plan.network.imbalance_kw if plan.network else {"community": plan.imbalance_kw}
    table = audit.rows(places.values())
    require(audit.same(table.sum(axis=0), plan.imbalance_kw), "the imbalance is not the sum of the buses'")
    for place, kw in places.items():
        short, over = _take(named, place, "supply"), _take(named, place, "surplus")
        stated = audit.same(short, np.maximum(kw, 0)) & audit.same(over, np.maximum(-kw, 0))
        require(stated, f"an imbalance of {place} is not named as a shortfall")
    return audit.case.hours * float(np.abs(table).sum())


def _reserve_kwh(audit: Audit, named: StatedShortfalls) -> float:
    missed = np.maximum(audit.case.reserve_kw - audit.rows(audit.plan.reserve_kw.values()).sum(axis=0), 0)
    stated = _take(named, "community", "reserve_kw")
    require(audit.same(missed, stated), "the reserve that is missed is not the shortfall named")
    return audit.case.hours * float(stated.sum())


def _charge_kwh(audit: Audit, named: StatedShortfalls) -> float:
    total = 0.0
    for store in audit.case.storage:
        target = store.capacity_kwh * (store.initial_soc if store.final_soc is None else store.final_soc)
        missed, stated = abs(held_kwh(audit, store)[-1] - target), _take(named, store.id, "final_soc").sum()
        fault = f"{store.id} misses its final charge by {missed:.6g} kWh, and names {stated:.6g}"
        require(abs(missed - stated) <= tolerance_kwh(audit, store), fault)
        total += float(stated)
    return total
