"""Members get shares of a day's least bill, and then of the gain (Liu et al. 2025, eq. 36-43).

The paper settles plans, and this settles meters. Eq. 41 on any metered deviation would pay for noise and for
disobedience, hence `moved_kwh`. Revenue follows the metered volume and shape, with no charge for missing
the declared volume. Discomfort and wear steer each coalition's schedule and are not billed. Eq. 41 hands the
whole reward to those who moved, so it holds only on a day on which one of them kept their orders.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from commonwatt.assets.state import Orders
from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.community import Rule
from commonwatt.community.members import Member
from commonwatt.days.conduct import Conduct
from commonwatt.executor import Executor, run_serially
from commonwatt.markets.directrix.steering_costs import fees_for_others, peak_shaving
from commonwatt.markets.market import MarketDay
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.schedule.case import SchedulePlan
from commonwatt.optimisation.schedule.demand_response import Programme
from commonwatt.schema import Floats
from commonwatt.settlement.accounts import Account, by_member
from commonwatt.settlement.adjustment import Netting, SteeredDay
from commonwatt.settlement.allocation.game import proportions
from commonwatt.settlement.pool import (
    Pool,
    about_assets,
    estimated_netting,
    estimated_shares,
    grid_bill,
    metered_kwh,
    missed_orders_line,
)

# Less movement than this in a day is rounding, and must not take a whole gain.
NO_MOVEMENT_KWH = 1e-3


def settle_by_rules(
    day: MarketDay[Any, SchedulePlan], rules: Sequence[Rule], executor: Executor = run_serially
) -> dict[Rule, Account]:
    """Settle the same day under each rule. No coalition is solved twice."""
    return begin(day, rules, executor)()


def begin(
    day: MarketDay[Any, SchedulePlan], rules: Sequence[Rule], executor: Executor, days: int = 1
) -> Callable[[], dict[Rule, Account]]:
    """Hand the solves to `executor`. What is returned waits for them, and divides the day."""
    steered = SteeredDay.of(day.facts, day.planned.case if day.planned else None)
    pool, fees = Pool(day.facts, rules, executor, days, steered), fees_for_others(steered)
    return lambda: {r: _account(day, *pool.divide(r), steered, pool.netting(r), fees) for r in rules}


def estimate(day: MarketDay[Any, SchedulePlan]) -> Account:
    """The estimate has no hindsight, so the assets need to be judged only for a programme's reward."""
    facts, case = day.facts, day.planned.case if day.planned else None
    steered = SteeredDay.of(facts, case) if case and Programme.of(case) else None
    return _account(day, *estimated_shares(facts), steered, estimated_netting(facts))


def divide_gain(gain: float, moved_kwh: Floats, energy_kwh: Floats) -> Floats:
    """Divide a gain by eq. 41 and 42.

    A loss is not divided so, or those who helped the most would pay the most.
    """
    earned = gain > 0 and moved_kwh.sum() > NO_MOVEMENT_KWH
    return gain * proportions(moved_kwh if earned else energy_kwh)


def moved_kwh(facts: Facts, member: Member) -> float:
    """Return the movement for the programme's sake that the assets' own meters report."""
    ordered = (asset.id for asset in member.assets if asset.id in facts.orders)
    kwh = 0.0
    for name in ordered:
        kwh += _as_asked_kwh(facts.orders[name], facts.energy.kw(name))
    return kwh


def _as_asked_kwh(orders: Orders, kw: Floats) -> float:
    """Movement counts only the way that was ordered, and only as far."""
    asked, moved = orders.power_kw - orders.reference_kw, kw - orders.reference_kw
    return SLOT_HOURS * float(np.fmax(np.minimum(moved * np.sign(asked), abs(asked)), 0).sum())


def _proven_kwh(facts: Facts, conduct: Conduct) -> float:
    """Return the movement for the programme's sake in the slots in which an asset counts as flexible."""
    if not conduct.steerable.any():
        return 0.0
    orders = facts.orders[conduct.asset.id]
    kw = conduct.shown_kw + (orders.idle_kw if conduct.asset.is_forecast else 0.0)
    return _as_asked_kwh(orders, np.where(conduct.steerable, kw, np.nan))


def _movement(facts: Facts, steered: SteeredDay | None) -> tuple[Floats, bool]:
    """Return each member's `moved_kwh`, and whether any of it is of an asset that kept its orders."""
    if steered is None:
        return np.array([moved_kwh(facts, member) for member in facts.members]), True
    moved, in_full = np.zeros(len(facts.members)), 0.0
    for row, conducts in steered.conducts.items():
        for conduct in conducts:
            moved[row] += (kwh := _proven_kwh(facts, conduct))
            in_full += kwh * conduct.kept_orders
    return moved, in_full > NO_MOVEMENT_KWH


def _account(
    day: MarketDay[Any, SchedulePlan],
    shares: Floats,
    figures: dict[str, Floats],
    steered: SteeredDay | None,
    netting: Netting,
    fees: Floats | float = 0.0,
) -> Account:
    """Divide the day's money. `fees` are those that members paid on their own meters for others' sake."""
    facts, ids, energy_kwh = day.facts, day.facts.connections.ids, metered_kwh(day.facts)
    grid_kwh = facts.connections.net_kwh.sum(axis=0)
    costs = {"grid_bill": grid_bill(facts)}
    moved, is_earned = np.zeros(len(ids)), False
    # The terms are those that were published. A day with no plan declared nothing, and earns nothing.
    if programme := day.planned and Programme.of(day.planned.case):
        costs["programme_revenue"] = 0.0 - programme.score(grid_kwh / SLOT_HOURS).revenue
        moved, is_earned = _movement(facts, steered)
        figures = figures | {"moved_kwh": moved}
    gain = float(shares.sum()) - sum(costs.values())
    if steered and (steered.steered_kwh or moved.any()):
        shaving = peak_shaving(steered, float(shares.sum()))
        missed, credit = steered.owners_parts(costs["grid_bill"] - float(shares.sum() + shaving.sum()))
        gain = gain + missed.sum() + credit.sum() + shaving.sum()
        owed = shares + credit - divide_gain(gain, moved, energy_kwh)
        owed = shaving + steered.capped(
            owed, shares, figures["cost_alone"] - fees, netting, energy_kwh, with_reward=not is_earned
        )
        lines = {"adjustment": owed - shares, **missed_orders_line(missed)}
    else:
        lines = {"adjustment": 0.0 - divide_gain(gain, moved, energy_kwh)}
    return Account(
        lines=by_member(ids, {"energy": shares, **lines}),
        costs=costs,
        figures=by_member(ids, figures),
        remarks=about_assets(facts, steered),
    )
