"""The announcement is what is published of a community's plan."""

from typing import Any

import numpy as np

from commonwatt.days.hindsight import schedule_of
from commonwatt.days.lumped import Lumped
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.market import Announcement, Planned
from commonwatt.optimisation.schedule.case import SchedulePlan
from commonwatt.optimisation.schedule.demand_response import Programme


def announce(outlook: Outlook, planned: Planned[Any, SchedulePlan]) -> Announcement:
    plan, schedule = planned.plan, schedule_of(planned.case, planned.plan.schedule)
    day = schedule.portfolio
    ahead = np.arange(day.slots) >= day.elapsed
    series = {"curtailed_kw": schedule.curtailed_kw}
    figures = {"grid_bill": plan.grid_bill, "curtailed_kwh": day.hours * float(schedule.curtailed_kw.sum())}
    if programme := Programme.of(planned.case):
        declared = plan.declared_kwh or 0.0
        series["directrix_kw"] = programme.wanted_kw(declared)
        figures |= {"declared_kwh": declared, "similarity": plan.similarity or 0.0, "revenue": plan.revenue}
    return Announcement(
        price=np.where(ahead, plan.marginal_price, day.tariff(plan.grid_kw)),
        power_kw=Lumped(outlook).net_kw(schedule).followed_by(plan.schedule),
        grid_kw=plan.grid_kw,
        more_series=series,
        figures=figures,
    )
