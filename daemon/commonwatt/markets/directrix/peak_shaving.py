"""Holding down a charged peak can raise the grid bill, by a store's losses or by cheap hours left unused.

That is neither an error of the forecasts nor a missed order, and it is not the cost of the store's owner. So
the shares stay those of the least bill, and the rise goes to all whose energy the charge is on. It comes on
top of their ceilings, which know nothing of the peak charge that it spares them.
"""

import numpy as np

from commonwatt.calendar import SLOT_HOURS
from commonwatt.days.proven import proven_day
from commonwatt.optimisation.schedule.case import CommunityCase, PeakCharge
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Floats
from commonwatt.settlement.adjustment import NO_MONEY, SteeredDay
from commonwatt.settlement.allocation.game import proportions
from commonwatt.settlement.coalitions import PRECISION
from commonwatt.settlement.pool import grid_bill


def peak_shaving(steered: SteeredDay, planned: CommunityCase | None, least_bill: float) -> Floats:
    """Return each member's part of what it had to cost to keep the day's peaks as low as they were."""
    facts, net_kw = steered.facts, steered.facts.connections.net_kwh / SLOT_HOURS
    if not (planned and planned.peak_charges and steered.steered_kwh):
        return np.zeros(len(net_kw))
    if (beyond_hindsight := grid_bill(facts) - least_bill) <= NO_MONEY:
        return np.zeros(len(net_kw))
    from commonwatt.optimisation.schedule.model import ScheduleModel  # Slow to import.

    kept = tuple(_as_reached(charge, net_kw.sum(axis=0)) for charge in planned.peak_charges)
    case = proven_day(facts, steered.conducts, planned).model_copy(update={"peak_charges": kept})
    day = Portfolio.of(case)
    rise = ScheduleModel(day, reused=False, precision=PRECISION).bill_of(day.everyone) - least_bill
    # Energy is counted with the steering taken out, or a store's owner would pay for what it cycled.
    charged_kwh = np.sum([(c.sign * day.idle_net_kw * c.charged).clip(0).sum(axis=1) for c in kept], axis=0)
    return float(np.clip(rise, 0, beyond_hindsight)) * proportions(charged_kwh)


def _as_reached(charge: PeakCharge, grid_kw: Floats) -> PeakCharge:
    return charge.model_copy(update={"reached_kw": charge.highest_kw(grid_kw)})
