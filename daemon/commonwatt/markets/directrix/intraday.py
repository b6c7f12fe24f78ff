"""At each dispatch the rest of the day is scheduled afresh, and its first slot is ordered."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from commonwatt.by_id import NumberTable
from commonwatt.days.lumped import Lumped
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.connection import limits_of
from commonwatt.markets.market import Dispatch, Order, Planned
from commonwatt.optimisation.schedule.appraisal import Schedule
from commonwatt.optimisation.schedule.case import SchedulePlan, SharingCase
from commonwatt.optimisation.schedule.check import check_schedule
from commonwatt.optimisation.schedule.demand_response import Programme
from commonwatt.optimisation.schedule.passive import passive_schedule
from commonwatt.optimisation.schedule.planning import fallback_note, volume_shortfalls
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Floats
from commonwatt.solver.outcome import Outcome


class ScheduleDispatcher:
    def __init__(self, planned: Planned[Any, SchedulePlan]) -> None:
        from commonwatt.optimisation.schedule.rolling import Rolling  # Slow to import.

        self._programme = programme = _promise(planned)
        self._limits = limits_of(planned.case)
        self._u = programme.score(planned.plan.grid_kw).u if programme else math.inf
        self._plain, self._tracking = Rolling(None), Rolling(programme) if programme else None

    def __call__(self, outlook: Outlook) -> Dispatch:
        outlook = replace(outlook, elapsed=min(outlook.elapsed, outlook.facts.day.slots - 1))
        members = Lumped(outlook)
        case = SharingCase(mechanism="sharing", **self._limits, **members.expected_day())
        day = Portfolio.of(case)
        try:
            reference = self._plain.solve(day)
            answer = self._tracking.solve(day, self._u) if self._tracking else reference
            schedule = answer.schedule
            check_schedule(
                case, dict(zip(day.asset_ids, schedule.power_kw, strict=True)), schedule.shortfalls
            )
        except Exception as error:  # Whatever went wrong in the solver, the slot needs its orders.
            passive = passive_schedule(day)
            return self._dispatch(
                members, passive, passive, day.tariff(passive.grid_kw), (fallback_note(str(error)),)
            )
        return self._dispatch(members, schedule, reference.schedule, answer.price, ())

    def _dispatch(
        self, members: Lumped, schedule: Schedule, reference: Schedule, price: Floats, notes: tuple[str, ...]
    ) -> Dispatch:
        day, now = schedule.portfolio, schedule.portfolio.elapsed
        objective, shortfalls = schedule.cost, schedule.shortfalls
        figures = {
            "curtailed_kw": float(schedule.curtailed_kw[now]),
            "marginal_price": round(float(price[now]), 6),
        }
        if programme := self._programme:
            score = programme.score(schedule.grid_kw)
            objective -= score.revenue
            shortfalls += volume_shortfalls(programme, schedule.grid_kw)
            figures |= {
                "directrix_kw": float(programme.wanted_kw(programme.declared_kwh or 0.0)[now]),
                "expected_kwh": score.volume_kwh,
                "expected_similarity": score.similarity,
            }
        power, net_kw = schedule.power_kw[:, now], members.net_kw(schedule)
        orders = np.column_stack(
            [power, day.idle_kw[:, now], power - _without_swaps(power - reference.power_kw[:, now])]
        )
        return Dispatch(
            outcome=Outcome(
                status="degraded" if shortfalls or notes else "feasible",
                objective=objective,
                shortfalls=shortfalls,
                notes=notes,
            ),
            orders={
                name: Order(power_kw=power_kw, idle_kw=idle_kw, reference_kw=reference_kw)
                for name, (power_kw, idle_kw, reference_kw) in zip(
                    day.asset_ids, (orders.round(9) + 0.0).tolist(), strict=True
                )
                if name not in day.absent
            },
            net_kw=NumberTable(net_kw.ids, net_kw.numbers[:, now].round(6)),
            grid_kw=float(schedule.grid_kw[now]),
            more_figures=figures,
        )


def _promise(planned: Planned[Any, SchedulePlan]) -> Programme | None:
    """A volume that the plan chose rests on forecasts, so keeping it is worth only what it earns."""
    programme = Programme.of(planned.case)
    if programme is None or programme.declared_kwh is not None:
        return programme
    earned_per_kwh = programme.incentive_per_kwh * (planned.plan.similarity or 0.0)
    return replace(programme, declared_kwh=planned.plan.declared_kwh or None, keeping_per_kwh=earned_per_kwh)


def _without_swaps(change_kw: Floats) -> Floats:
    """The programme sees only the sum, so one asset that takes over from another has adjusted nothing."""
    total = change_kw.sum()
    along = np.where(change_kw * total > 0, change_kw, 0.0)
    return along * (total / along.sum()) if along.any() else along
