"""A day's pooled cost is the least bill of everyone in hindsight, and each member has a share of it."""

from collections.abc import Iterator, Sequence

import numpy as np

from commonwatt.community.community import Rule
from commonwatt.community.members import Member
from commonwatt.days.conduct import Conduct
from commonwatt.days.proven import proven_day
from commonwatt.days.realised import realised_day
from commonwatt.executor import Executor
from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Floats, Integers
from commonwatt.settlement.adjustment import Netting, SteeredDay
from commonwatt.settlement.allocation import BUDGET, FlexibleGame, Game, NettingGame, allocate, questions_of
from commonwatt.settlement.allocation.game import Questions
from commonwatt.settlement.coalitions import Coalitions
from commonwatt.settlement.wording import MISSED_ORDERS
from commonwatt.tariffs.netting import faced_price, net_bills

# By name, a number for each member, in the order of the day's members.
Figures = dict[str, Floats]

SHARE_IN_WORDS = "Your share of the least grid bill that the community could have had on each day, by {rule}."


class Pool:
    """A pool hands its solves to `executor` at once, and waits for them when asked. None is done twice."""

    def __init__(
        self, facts: Facts, rules: Sequence[Rule], executor: Executor, days: int, steered: SteeredDay | None
    ) -> None:
        """Without `steered`, every metered asset is as flexible as it is said to be."""
        self._facts, self._executor = facts, executor
        # By id, so that a sample does not depend on the order in which the members are listed.
        self._order = order = np.argsort(facts.connections.ids)
        self._place, self._seed = np.argsort(order), facts.day.date.toordinal()
        self._game = _game(facts, order, executor, days, steered)
        self._groups = [facts.members[row].group for row in order]
        if isinstance(self._game, FlexibleGame):
            asked = [questions_of(self._game, rule, self._groups) for rule in rules]
            self._game.prepare(asked, BUDGET, self._seed)

    def divide(self, rule: Rule) -> tuple[Floats, Figures]:
        """Return the shares, and what explains them."""
        found = allocate(self._game, rule, self._groups, seed=self._seed)
        figures = {"cost_alone": found.alone[self._place]}
        if found.standard_error.any():
            figures["variance"] = found.standard_error[self._place] ** 2
        return found.shares[self._place], figures

    def cost(self, members: Integers) -> float:
        """Return the least bill that these members could have had without the others."""
        players = np.sort(self._place[members])
        players = players[self._game.takes_part[players]]
        return self._game.answer(Questions(players), BUDGET, self._seed).total if len(players) else 0.0

    def netting(self, rule: Rule) -> Netting:
        """Return how the rule would divide the day, given other net energy and nothing to steer."""

        def shares(net_kwh: Floats, energy_kwh: Floats) -> Floats:
            game = _netting_game(self._facts, net_kwh[self._order], energy_kwh[self._order], self._executor)
            return allocate(game, rule, self._groups, seed=self._seed).shares[self._place]

        return shares


def estimated_shares(facts: Facts) -> tuple[Floats, Figures]:
    """Charge each kWh at the price that the community faced in its slot, which the rules come near to."""
    net_kwh, buy, sell = facts.connections.net_kwh, facts.import_price, facts.export_price
    alone = net_kwh @ sell + net_kwh.clip(0) @ (buy - sell)
    return _at_faced_prices(facts, net_kwh), {"cost_alone": alone}


def estimated_netting(facts: Facts) -> Netting:
    return lambda net_kwh, _: _at_faced_prices(facts, net_kwh)


def missed_orders_line(charges: Floats) -> dict[str, Floats]:
    """The line is only on the bills of a month in which somebody is charged."""
    return {MISSED_ORDERS: charges} if charges.any() else {}


def grid_bill(facts: Facts) -> float:
    grid_kwh = facts.connections.net_kwh.sum(axis=0)
    return float(net_bills(grid_kwh, facts.import_price, facts.export_price).sum())


def about_assets(facts: Facts, steered: SteeredDay | None) -> dict[str, tuple[str, ...]]:
    """Tell each member which of their assets did not count as flexible, and why."""
    conducts = steered.conducts if steered else {}
    remarks = (
        (member.id, (*_remarks(facts, member), *_about_conduct(conducts.get(row, ()))))
        for row, member in enumerate(facts.members)
        if member.assets
    )
    return {member: said for member, said in remarks if said}


def metered_kwh(facts: Facts) -> Floats:
    kwh: Floats = (facts.connections.import_mwh + facts.connections.export_mwh).sum(axis=1) / MWH_PER_KWH
    return kwh


def _at_faced_prices(facts: Facts, net_kwh: Floats) -> Floats:
    return net_kwh @ faced_price(net_kwh.sum(axis=0), facts.import_price, facts.export_price)


def _netting_game(facts: Facts, net_kwh: Floats, energy_kwh: Floats, executor: Executor) -> NettingGame:
    return NettingGame(net_kwh, facts.import_price, facts.export_price, energy_kwh, executor)


def _game(facts: Facts, order: Integers, executor: Executor, days: int, steered: SteeredDay | None) -> Game:
    if not (steered.steered_kwh if steered else any(member.assets for member in facts.members)):
        return _netting_game(facts, facts.connections.net_kwh[order], metered_kwh(facts)[order], executor)
    case = proven_day(facts, steered.conducts, steered.planned) if steered else realised_day(facts)
    case = case.model_copy(update={"members": tuple(case.members[row] for row in order)})
    day = Portfolio.of(case)
    netting = NettingGame(
        day.hours * day.idle_net_kw, day.import_price, day.export_price, metered_kwh(facts)[order], executor
    )
    if not day.flexible.any():
        return netting
    return FlexibleGame(netting, Coalitions(case, day.flexible, executor, days), day.flexible)


def _remarks(facts: Facts, member: Member) -> tuple[str, ...]:
    def is_silent(name: str) -> bool:
        return bool(np.isnan(facts.energy.kw(name)).all())

    return tuple(
        f"On days when {asset.id} had no meter of its own, it counts as part of your metered net energy."
        for asset in member.assets
        if is_silent(asset.id) and not is_silent(member.id)
    )


def _about_conduct(conducts: Sequence[Conduct]) -> Iterator[str]:
    as_metered = "it counts as part of your metered net energy."
    for conduct in conducts:
        name = conduct.asset.id
        if conduct.is_doubted:
            yield f"On days when your connection meter did not bear out the meter of {name}, {as_metered}"
        elif conduct.left_kw.any() and not conduct.kept_orders:
            yield f"On days when {name} left its orders, it is credited only with what it did as ordered."
        elif conduct.shown_kw.any() and not conduct.asked_kw.any():
            yield f"On days when {name} moved with no orders to do so, {as_metered}"
