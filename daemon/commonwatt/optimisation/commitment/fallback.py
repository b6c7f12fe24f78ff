"""When the solver fails, a rule gives a dispatch that keeps every hard limit, whatever that costs."""

import numpy as np

from commonwatt.optimisation.commitment.balance import BySource, balance
from commonwatt.optimisation.commitment.dispatch import CostedDispatch, cost_dispatch, dispatch
from commonwatt.optimisation.commitment.power_flow import PowerFlow
from commonwatt.optimisation.commitment.system import PowerSystem
from commonwatt.optimisation.commitment.thermal import CommittedUnits, pieces_offer
from commonwatt.schema import Flags, Floats
from commonwatt.solver.outcome import PlanFailed


def dispatch_or_fall_back(system: PowerSystem, on: Flags) -> tuple[CostedDispatch, tuple[str, ...]]:
    """Return the cheapest dispatch, or else one by rule and a note that says so."""
    try:
        return dispatch(system, on), ()
    except PlanFailed as failure:
        return _by_rule(system, on), (
            f"Output is shared out slot by slot and stores rest, because {failure}.",
        )


def _by_rule(system: PowerSystem, on: Flags) -> CostedDispatch:
    """Follow the merit order slot by slot within the ramps. Stores rest, and shedding relieves lines."""
    case, fleet, running = system.case, system.fleet, CommittedUnits(system.fleet, on)
    slots, floor, most = [], running.floor.copy(), running.most.copy()
    for slot in range(case.slots):
        now, after = slice(slot, slot + 1), slice(slot + 1, slot + 2)
        offers = BySource(*(offer.in_slot(slot) for offer in system.offers))
        thermal = pieces_offer(fleet, on[:, now], floor[:, now], most[:, now])
        slots.append(balance(offers._replace(thermal=thermal), case.need_kw[now]))
        above = slots[-1].kw.thermal.reshape(fleet.piece_kw.shape).sum(axis=0) - on[:, now] * fleet.min_kw
        most[:, after] = np.minimum(most[:, after], above + fleet.ramp_up_kw)
        floor[:, after] = (above - fleet.ramp_down_kw).clip(0, most[:, after])

    kw = BySource(*map(np.hstack, zip(*(each.kw for each in slots), strict=True)))
    resting = np.zeros((len(case.storage), case.slots))
    if system.flow:
        wanted = system.injected_kw(kw._replace(thermal=running.output(kw.thermal)), resting)
        cut = _within_line_limits(system.flow, wanted) - wanted
        kw = kw._replace(imbalance=np.vstack([cut.clip(0), cut.clip(max=0)]))
    price = np.tile(np.hstack([each.price for each in slots]), (len(system.locations.names), 1))
    return cost_dispatch(system, running, kw, resting, price, exact=False)


def _within_line_limits(flow: PowerFlow, wanted_kw: Floats) -> Floats:
    """Return the injections, scaled down until each island is in balance and no line is overloaded."""
    kw = np.zeros_like(wanted_kw)
    for island in np.unique(flow.island):
        here = flow.island == island
        sides = np.array([wanted_kw[here].clip(0), wanted_kw[here].clip(max=0)])
        total = np.abs(sides.sum(axis=1, keepdims=True))
        kw[here] = (sides * total.min(axis=0) / np.where(total > 0, total, 1.0)).sum(axis=0)
    idle = flow.loading(flow.flow_kw(0 * kw)[:, 0])
    for slot, flow_kw in enumerate(flow.flow_kw(kw).T):
        full = flow.loading(flow_kw)
        over = np.abs(full) > 1
        kw[:, slot] *= ((np.sign(full) - idle)[over] / (full - idle)[over]).min(initial=1.0)
    return kw
