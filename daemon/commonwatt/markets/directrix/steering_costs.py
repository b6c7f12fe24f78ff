"""Orders that a peak charge or members' fees shaped have costs that must not stay with whoever followed them.

Holding down a peak can raise the grid bill, by a store's losses or by cheap hours left unused. That is no
error of the forecasts and no missed order. So the shares stay those of the least bill, and the rise goes to
all whose energy the charge is on. It comes on top of their ceilings, which do not count the charge.

A store that works for the neighbours pays fees on its own meter. These count toward its owner's bill when
that is held under their cost alone.
"""

from typing import Any

import numpy as np

from commonwatt.calendar import SLOT_HOURS
from commonwatt.days.proven import proven_day
from commonwatt.optimisation.schedule.appraisal import Schedule
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Floats
from commonwatt.settlement.adjustment import NO_MONEY, SteeredDay
from commonwatt.settlement.allocation.game import proportions
from commonwatt.settlement.coalitions import PRECISION
from commonwatt.settlement.pool import grid_bill


def peak_shaving(steered: SteeredDay, least_bill: float) -> Floats:
    """Return each member's part of what it had to cost to keep the day's peaks as low as they were."""
    facts, planned, nothing = steered.facts, steered.planned, np.zeros(len(steered.facts.members))
    if not (planned and planned.peak_charges and steered.steered_kwh):
        return nothing
    if (beyond_hindsight := grid_bill(facts) - least_bill) <= NO_MONEY:
        return nothing
    grid_kw = facts.connections.net_kwh.sum(axis=0) / SLOT_HOURS
    kept = tuple(c.model_copy(update={"reached_kw": c.highest_kw(grid_kw)}) for c in planned.peak_charges)
    best = _in_hindsight(steered, peak_charges=kept)
    # Energy is counted with the steering taken out, or a store's owner would pay for what it cycled.
    unsteered_kw = best.portfolio.idle_net_kw
    charged = np.sum([(c.sign * unsteered_kw * c.charged).clip(0).sum(axis=1) for c in kept], axis=0)
    return float(np.clip(best.grid_bill - least_bill, 0, beyond_hindsight)) * proportions(charged)


def fees_for_others(steered: SteeredDay | None) -> Floats | float:
    """Return what each member paid in fees beyond those of their best schedule alone."""
    if not (steered and steered.planned and steered.planned.member_fees and steered.steered_kwh):
        return 0.0
    facts, fees = steered.facts, steered.planned.member_fees
    # Members can be scheduled apart only where export pays no more than import costs.
    export_price = np.minimum(facts.export_price, facts.import_price)
    alone = _in_hindsight(steered, netting=False, export_price=export_price)
    more = fees.per_hour(facts.connections.net_kwh / SLOT_HOURS) - fees.per_hour(alone.net_kw)
    paid: Floats = SLOT_HOURS * more.sum(axis=1).clip(0)
    return paid


def _in_hindsight(steered: SteeredDay, **terms: Any) -> Schedule:
    """Return the best schedule of the proven day under these other terms."""
    from commonwatt.optimisation.schedule.model import ScheduleModel  # Slow to import.

    case = proven_day(steered.facts, steered.conducts, steered.planned).model_copy(update=terms)
    return ScheduleModel(Portfolio.of(case), reused=False, precision=PRECISION).solve().schedule
