"""A day's money: shares of the least bill, and then of the gain (Liu et al. 2025, eq. 36-43)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from commonwatt.community.calendar import SLOT_HOURS
from commonwatt.community.community import Rule
from commonwatt.community.members import Member
from commonwatt.markets.directrix.coalitions import Coalitions
from commonwatt.markets.directrix.realised import realised_day
from commonwatt.markets.market import MarketDay
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.schedule.case import SchedulePlan
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.optimisation.schedule.programme import Programme
from commonwatt.schema import Floats, Integers
from commonwatt.settlement.accounts import Account
from commonwatt.settlement.allocation import BUDGET, FlexibleGame, Game, NettingGame, allocate, questions_of
from commonwatt.settlement.allocation.game import proportions
from commonwatt.spread import Spread, in_turn

# Less movement than this in a day is rounding, and must not take a whole gain.
NO_ADJUSTMENT_KWH = 1e-3


def settle_by_rules(
    day: MarketDay[Any, SchedulePlan], rules: Sequence[Rule], spread: Spread = in_turn
) -> dict[Rule, Account]:
    """The same day under each rule. No coalition is solved twice."""
    return begin(day, rules, spread)()


def begin(
    day: MarketDay[Any, SchedulePlan], rules: Sequence[Rule], spread: Spread, days: int = 1
) -> Callable[[], dict[Rule, Account]]:
    """Hand the solves to `spread`. What is returned waits for them, and divides the day."""
    facts, seed = day.facts, day.facts.day.date.toordinal()
    # By id, so that a sample does not depend on the order in which the members are listed.
    order = np.argsort(facts.connections.ids)
    game, groups = _game(facts, order, spread, days), [facts.members[row].group for row in order]
    if isinstance(game, FlexibleGame):
        game.prepare([questions_of(game, rule, groups) for rule in rules], BUDGET, seed)

    def account(rule: Rule) -> Account:
        found, back = allocate(game, rule, groups, seed=seed), np.argsort(order)
        figures = {"cost_alone": found.alone[back]}
        if found.standard_error.any():
            figures["variance"] = found.standard_error[back] ** 2
        return _account(day, found.shares[back], figures)

    return lambda: {rule: account(rule) for rule in rules}


def estimate(day: MarketDay[Any, SchedulePlan]) -> Account:
    """Each kWh at the price that the community faced in its slot, which the rules come near to."""
    facts, net_kwh = day.facts, day.facts.connections.net_kwh
    importing = (1 + np.sign(net_kwh.sum(axis=0).round(9))) / 2
    spread = facts.import_price - facts.export_price
    alone = net_kwh @ facts.export_price + net_kwh.clip(0) @ spread
    return _account(day, net_kwh @ (facts.export_price + importing * spread), {"cost_alone": alone})


def divide_gain(gain: float, adjustment_kwh: Floats, metered_kwh: Floats) -> Floats:
    """Eq. 41 and 42. A loss is not divided so, or those who helped the most would pay the most."""
    earned = gain > 0 and adjustment_kwh.sum() > NO_ADJUSTMENT_KWH
    return gain * proportions(adjustment_kwh if earned else metered_kwh)


def adjustment_kwh(facts: Facts, member: Member) -> float:
    """Metered movement for the programme's sake: only the way that was ordered, and only as far."""
    kwh = 0.0
    for asset in member.assets:
        if orders := facts.orders.get(asset.id):
            asked, moved = (
                orders.power_kw - orders.reference_kw,
                facts.energy.kw(asset.id) - orders.reference_kw,
            )
            kwh += SLOT_HOURS * float(np.nansum(np.clip(moved * np.sign(asked), 0, abs(asked))))
    return kwh


def _game(facts: Facts, order: Integers, spread: Spread, days: int) -> Game:
    case = realised_day(facts)
    case = case.model_copy(update={"members": tuple(case.members[row] for row in order)})
    day = Portfolio.of(case)
    netting = NettingGame(
        day.hours * day.idle_net_kw, day.import_price, day.export_price, _metered_kwh(facts)[order]
    )
    flexible = np.zeros(len(order), np.bool_)
    flexible[day.owner[np.concatenate([day.panels.asset, day.loads.asset, day.stores.asset])]] = True
    if not flexible.any():
        return netting
    return FlexibleGame(netting, Coalitions(case, flexible, spread, days), flexible)


def _metered_kwh(facts: Facts) -> Floats:
    kwh: Floats = (facts.connections.import_kwh + facts.connections.export_kwh).sum(axis=1)
    return kwh


def _account(day: MarketDay[Any, SchedulePlan], shares: Floats, figures: dict[str, Floats]) -> Account:
    facts, ids = day.facts, day.facts.connections.ids
    grid_kwh = facts.connections.net_kwh.sum(axis=0)
    costs = {"grid_bill": float(np.where(grid_kwh > 0, facts.import_price, facts.export_price) @ grid_kwh)}
    adjusted = np.zeros(len(ids))
    # The terms are those that were published. A day with no plan declared nothing, and earns nothing.
    if programme := day.planned and Programme.of(day.planned.case):
        costs["programme_revenue"] = 0.0 - programme.score(grid_kwh / SLOT_HOURS).revenue
        adjusted = np.array([adjustment_kwh(facts, member) for member in facts.members])
        figures = figures | {"adjustment_kwh": adjusted}
    gains = divide_gain(float(shares.sum()) - sum(costs.values()), adjusted, _metered_kwh(facts))
    return Account(
        lines=_by_member(ids, {"energy": shares, "gain": 0.0 - gains}),
        costs=costs,
        figures=_by_member(ids, figures),
        remarks={member.id: said for member in facts.members if (said := _remarks(facts, member))},
    )


def _by_member(ids: tuple[str, ...], columns: dict[str, Floats]) -> dict[str, dict[str, float]]:
    return {
        member: {name: float(column[row]) for name, column in columns.items()}
        for row, member in enumerate(ids)
    }


def _remarks(facts: Facts, member: Member) -> tuple[str, ...]:
    def is_silent(name: str) -> bool:
        return bool(np.isnan(facts.energy.kw(name)).all())

    return tuple(
        f"On days when {asset.id} had no meter of its own, it counts as part of your metered net energy."
        for asset in member.assets
        if is_silent(asset.id) and not is_silent(member.id)
    )
