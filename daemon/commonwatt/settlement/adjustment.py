"""This module decides who bears the difference between the least bill in hindsight and the money that moved.

What an asset cost the others by leaving its orders is its owner's. The rest is forecast error, which goes by
metered energy, but never lifts a member above their ceiling: what they would pay by the connection meters
alone or, if that is more, with the steering taken out of those. The shares by the connection meters add up to
the money that moved, so the ceilings can always be kept, and a saving that never came about is paid for only
by those who were credited with it. Where the steered assets kept their orders, the saving did come about, so
no ceiling is below the member's share of the least bill.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Self

import numpy as np

from commonwatt.assets.equipment import Equipment
from commonwatt.calendar import SLOT_HOURS
from commonwatt.days.conduct import Conducts, conducts_of, shown_at_connection
from commonwatt.days.proven import steered_kw
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.schedule.case import CommunityCase
from commonwatt.optimisation.schedule.demand_response import Programme
from commonwatt.rules import Rules
from commonwatt.schema import Floats, Integers
from commonwatt.settlement.allocation.game import proportions
from commonwatt.tariffs.netting import net_bills

# Less money than this in a day is a solver's rounding.
NO_MONEY = 1e-6

# From each member's net energy by slot and their import plus export, to their shares of the netted bill.
Netting = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class SteeredDay:
    """Steering changed a day's connection meters. Arrays are in the order of the day's members."""

    facts: Facts
    conducts: Conducts
    programme: Programme | None
    planned: CommunityCase | None

    @classmethod
    def of(cls, facts: Facts, planned: CommunityCase | None) -> Self | None:
        """Return None under the first rules, which take every asset at its word."""
        if facts.community.rules is Rules.FIRST:
            return None
        return cls(facts, conducts_of(facts, planned), Programme.of(planned) if planned else None, planned)

    @cached_property
    def steered_kwh(self) -> dict[int, Floats]:
        return {row: SLOT_HOURS * kw for row, kw in steered_kw(self.facts, self.conducts).items()}

    def owners_parts(self, beyond_hindsight: float) -> tuple[Floats, Floats]:
        """Return the charges for leaving orders, and the credits (negative) for beating hindsight."""
        kwh = np.zeros(len(self.facts.members))
        kwh[list(self.steered_kwh)] = [abs(each).sum() for each in self.steered_kwh.values()]
        credits = min(beyond_hindsight, 0.0) * proportions(kwh) * kwh.any()
        return self._missed_orders(beyond_hindsight), credits

    def capped(
        self,
        amounts: Floats,
        shares: Floats,
        alone: Floats,
        netting: Netting,
        metered_kwh: Floats,
        *,
        with_reward: bool,
    ) -> Floats:
        """Bring everyone under their ceiling and then, as far as that allows, under their cost alone.

        With `with_reward`, a ceiling counts on the member's part of a programme's reward by metered energy.
        """
        ceilings = self._ceilings(netting, metered_kwh, with_reward)
        # By the meters alone a buyer gets half of what a battery saves, though the battery's owner earned it.
        ceilings += self._kept_part() * (shares - ceilings).clip(0)
        amounts = _held_under(amounts, ceilings)
        return _held_under(amounts, np.minimum(ceilings, alone)) if self.steered_kwh else amounts

    def least_alone(self, members: Integers) -> float:
        """Return the least that these members may be said to pay by themselves, on the connections' word."""
        worlds = self.facts.connections.net_kwh, self._without_crossing_kwh
        return min(self._bill(world[members].sum(axis=0)) for world in worlds)

    def _kept_part(self) -> float:
        """Return the part of the steered energy that was moved by assets which kept their orders."""
        conducts = [conduct for row in self.steered_kwh for conduct in self.conducts[row]]
        moved = np.array([abs(conduct.done_kw).sum() for conduct in conducts])
        return float(moved @ [conduct.kept_orders for conduct in conducts] / moved.sum()) if conducts else 0.0

    def _missed_orders(self, beyond_hindsight: float) -> Floats:
        harm, grid_kwh = np.zeros(len(self.facts.members)), self._grid_kwh
        all_steered = sum(self.steered_kwh.values(), np.zeros_like(grid_kwh))
        for row, conducts in self.conducts.items():
            left = SLOT_HOURS * reduce(np.add, (conduct.left_kw for conduct in conducts))
            if left.any() and abs(others := all_steered - self.steered_kwh.get(row, 0.0)).sum() > NO_MONEY:
                # Either its own work was not done, or work that others did on the strength of it was wasted.
                undone = self._cost(grid_kwh) - self._cost(grid_kwh + left)
                wasted = undone - self._cost(grid_kwh - others) + self._cost(grid_kwh - others + left)
                harm[row] = max(undone, wasted, 0.0)
        # A bill that was raised for a programme's sake is no loss, as far as the programme paid for it.
        earned = max(self._reward(grid_kwh) - self._reward(grid_kwh - all_steered), 0.0)
        charged = min(beyond_hindsight - earned, float(harm.sum()))
        return charged * proportions(harm) if charged > NO_MONEY else np.zeros_like(harm)

    def _ceilings(self, netting: Netting, metered_kwh: Floats, with_reward: bool) -> Floats:
        net_kwh = self.facts.connections.net_kwh

        def bills(world_kwh: Floats) -> Floats:
            energy_kwh = (metered_kwh + (abs(world_kwh) - abs(net_kwh)).sum(axis=1)).round(9)
            reward = self._reward(world_kwh.sum(axis=0)) if with_reward else 0.0
            return netting(world_kwh, energy_kwh) - reward * proportions(energy_kwh)

        ceilings = bills(net_kwh)
        for kwh in self._ways_to_unsteer():
            # What stayed behind a connection rests on its owner's word, and must raise nobody's ceiling.
            unsteered = np.minimum(bills(self._without(self._crossing(kwh))), bills(self._without(kwh)))
            ceilings = np.maximum(ceilings, unsteered)
        return ceilings

    def _ways_to_unsteer(self) -> Iterator[dict[int, Floats]]:
        """Yield all steering, and then only that of batteries and loads.

        Taking out a car takes out its demand too, and a ceiling that low would deny a battery its due for
        having supplied the car.
        """
        if self.steered_kwh:
            yield self.steered_kwh
        working = {row: [c for c in self.conducts[row] if c.done_kw.any()] for row in self.steered_kwh}
        if len({_only_shifts(c.asset) for own in working.values() for c in own}) > 1:
            shifting = {row: [c for c in own if _only_shifts(c.asset)] for row, own in working.items()}
            yield {
                row: SLOT_HOURS * np.sum([c.done_kw for c in own], axis=0)
                for row, own in shifting.items()
                if own
            }

    @cached_property
    def _grid_kwh(self) -> Floats:
        kwh: Floats = self.facts.connections.net_kwh.sum(axis=0)
        return kwh

    @cached_property
    def _without_crossing_kwh(self) -> Floats:
        return self._without(self._crossing(self.steered_kwh))

    def _crossing(self, steered_kwh: dict[int, Floats]) -> dict[int, Floats]:
        net_kwh = self.facts.connections.net_kwh
        return {row: shown_at_connection(net_kwh[row], kwh) for row, kwh in steered_kwh.items()}

    def _without(self, steered_kwh: dict[int, Floats]) -> Floats:
        net_kwh = self.facts.connections.net_kwh.copy()
        for row, kwh in steered_kwh.items():
            net_kwh[row] = (net_kwh[row] - kwh).round(9)
        return net_kwh

    def _bill(self, grid_kwh: Floats) -> float:
        return float(net_bills(grid_kwh, self.facts.import_price, self.facts.export_price).sum())

    def _reward(self, grid_kwh: Floats) -> float:
        return self.programme.score(grid_kwh / SLOT_HOURS).revenue if self.programme else 0.0

    def _cost(self, grid_kwh: Floats) -> float:
        return self._bill(grid_kwh) - self._reward(grid_kwh)


def _only_shifts(asset: Equipment) -> bool:
    """Tell whether steering an asset leaves the day's demand as it was."""
    return asset.is_buffer or asset.is_demand


def _held_under(amounts: Floats, ceilings: Floats) -> Floats:
    """Move what is above a ceiling to those who are below theirs, in proportion to their slack."""
    excess, slack = (amounts - ceilings).clip(0), (ceilings - amounts).clip(0)
    return amounts + min(float(excess.sum()), float(slack.sum())) * (proportions(slack) - proportions(excess))
