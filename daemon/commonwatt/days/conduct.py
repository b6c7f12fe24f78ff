"""An asset's conduct is what it did about its orders, as far as its member's connection meter bears that out.

An asset's meter, ratings, charge and sessions are its owner's word. The connection meter is what the grid
bills, so it is the witness. It also shows the household, which is known only by its forecast. Hence it is
asked about a whole day: did it move with the asset, or stay where it would have been without?
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import first_known
from commonwatt.assets.equipment import Equipment
from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.members import Member
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.schedule.case import CommunityCase
from commonwatt.schema import Flags, Floats

# Less power than this is rounding.
NO_KW = 1e-3
# An asset that is within this power, plus this part of its order, is on its order.
TOLERANCE_KW, TOLERANCE = 0.05, 0.1
# A day's orders are kept if this part of them was carried out, and a meter is plausible if the connection
# can account for this part of what it says was drawn.
MOST = 0.8


class Corroboration(NamedTuple):
    """This is what a day's readings say about a movement.

    Where they are unclear, it is neither shown nor refuted.
    """

    shown: float = 0.0
    """The part of it that they bear out."""
    is_refuted: bool = False


@dataclass(frozen=True)
class Conduct:
    """This is one asset's day.

    Power is counted from what it does unsteered, and is zero where nothing is known.
    """

    asset: Equipment
    asked_kw: Floats
    """The movement that was ordered."""
    shown_kw: Floats
    """The movement that its meter reports and the connection bears out, whether ordered or not."""
    done_kw: Floats
    """The part of `shown_kw` that was ordered: in the order's direction, and no further."""
    left_kw: Floats
    """The part of `asked_kw` that is known to have been left undone, beyond the tolerance."""
    on_order: Flags
    """The slots in which it had an order, be it to rest, and is shown to have kept it."""
    is_doubted: bool
    """Whether its meter reports a movement that the connection does not bear out."""

    @cached_property
    def kept_orders(self) -> bool:
        return not self.is_doubted and bool(abs(self.done_kw).sum() >= MOST * abs(self.asked_kw).sum())

    @cached_property
    def steerable(self) -> Flags:
        """Return the slots in which it counts as flexible. Resting proves nothing of one that left orders."""
        moved: Flags = self.done_kw != 0
        return moved | self.on_order if self.kept_orders and moved.any() else moved


# By the member's place among the day's members. One with nothing to judge has no entry.
Conducts = dict[int, list[Conduct]]


def conducts_of(facts: Facts, planned: CommunityCase | None) -> Conducts:
    """Judge every store, and each other asset that was told to move."""
    forecast_kw = {member.id: member.base_kw for member in planned.members} if planned else {}
    judged = (
        (row, _conducts(facts, member, forecast_kw.get(member.id, np.zeros(1))))
        for row, member in enumerate(facts.members)
        if member.assets
    )
    return {row: conducts for row, conducts in judged if conducts}


def shown_at_connection(net_kw: Floats, done_kw: Floats) -> Floats:
    """Return the part of a movement that crossed the connection, as import or as export."""
    return done_kw.clip(np.minimum(net_kw, 0), np.maximum(net_kw, 0))


def _verdict(claimed_kw: Floats, seen_kw: Floats) -> Corroboration:
    """Tell how much of a movement is in what was seen, by the slope of a least-squares line through the day.

    More than half of it must be there. The steps from slot to slot tell that best, since a forecast errs for
    hours on end; the levels can make up for steps that an hourly meter blurs. It then counts in full, unless
    it is clearly less. It is refuted if what is missing of it is larger than all else that the line leaves
    unexplained, so that a poor forecast alone accuses nobody.
    """
    known = ~np.isnan(claimed_kw + seen_kw)
    claimed, seen = claimed_kw[known], seen_kw[known]
    if not (abs(claimed) > NO_KW).any():
        return Corroboration()
    steps = np.diff(claimed)
    if (abs(steps) > NO_KW).any():
        claimed, seen = claimed - claimed.mean(), seen - seen.mean()
        (slope, _), (by_steps, error) = _slope(claimed, seen), _slope(steps, np.diff(seen))
    else:  # A steady claim has no shape to look for, only a level.
        slope, error = _slope(claimed, seen)
        by_steps = slope
    part = max(by_steps, (by_steps + slope) / 2)
    if part > 0.5:
        return Corroboration(part if part + 2 * error < 1 - TOLERANCE else 1.0)
    missing, unexplained = np.linalg.norm((1 - slope) * claimed), np.linalg.norm(seen - slope * claimed)
    return Corroboration(is_refuted=bool(slope < 0.5 and missing > unexplained))


def _slope(x: Floats, y: Floats) -> tuple[float, float]:
    """Return the slope of a line through zero, and its standard error as White (1980) gives it."""
    slope = float(x @ y / (x @ x))
    return slope, float(np.linalg.norm(x * (y - slope * x)) / (x @ x))


def _conducts(facts: Facts, member: Member, household_kw: Floats) -> list[Conduct]:
    """Judge a member's assets, each beside what the others drew.

    One false meter would blur the evidence on the rest. So the doubted asset that reports the most is taken
    to have stayed unsteered, and the rest are judged again.
    """
    asked = {asset.id: _asked_kw(facts, asset) for asset in member.assets}
    judged = [a for a in member.assets if not a.is_forecast or np.nan_to_num(asked[a.id]).any()]
    drawn, found = {asset.id: _drawn_kw(facts, asset) for asset in member.assets}, dict[str, Conduct]()
    while judged:
        found |= {a.id: _conduct(facts, member, a, asked[a.id], household_kw, drawn) for a in judged}
        doubted = [asset for asset in judged if found[asset.id].is_doubted]
        if not doubted:
            break
        worst = max(doubted, key=lambda asset: abs(drawn[asset.id] - _unsteered_kw(facts, asset)).sum())
        drawn[worst.id] = _unsteered_kw(facts, worst)
        judged.remove(worst)
    return list(found.values())


def _unsteered_kw(facts: Facts, asset: Equipment) -> Floats:
    if not asset.is_forecast:
        return np.zeros(facts.day.slots)
    return first_known(facts.orders[asset.id].idle_kw, _drawn_kw(facts, asset))


def _conduct(
    facts: Facts,
    member: Member,
    asset: Equipment,
    order_kw: Floats,
    household_kw: Floats,
    drawn_kw: Mapping[str, Floats],
) -> Conduct:
    """Judge one asset. `drawn_kw` is what each of the member's assets is taken to have drawn."""
    net, is_store = _measured_kw(facts, member.id), not asset.is_forecast
    order_kw, metered = _as_coarse_as(net, order_kw), _as_coarse_as(net, _measured_kw(facts, asset.id))
    asked = np.nan_to_num(order_kw)
    idle = 0.0 if is_store else _as_coarse_as(net, facts.orders[asset.id].idle_kw)
    others = sum(drawn_kw[other.id] for other in member.assets if other is not asset)
    seen = _as_coarse_as(net, net - others - household_kw) - idle
    silent, metered = np.isnan(metered), np.where(np.isnan(net), np.nan, metered)
    claimed = metered - idle

    by_connection = _verdict(claimed, seen)
    drawn = idle + by_connection.shown * claimed
    most = _most_drawn_kw(facts, member, asset, net, household_kw, drawn_kw)
    possible = np.minimum(drawn, _as_coarse_as(net, most))
    is_plausible = np.nansum(possible.clip(0)) >= MOST * np.nansum(drawn.clip(0)) - NO_KW
    is_believed = by_connection.shown > 0 and bool(is_plausible)
    shown = np.nan_to_num(possible - idle) * is_believed
    done = _towards(asked, shown)

    if is_store:
        left = _left_kw(asked, claimed)
    else:
        # What a load or a plant would have done is only a forecast, so no single slot can convict it.
        by_meter = _verdict(asked, claimed)
        done = done * (by_meter.shown > 0)
        left = asked * ~np.isnan(claimed) * by_meter.is_refuted
    done = facts.state_of(asset).credible_kw(done, metered, net)
    if by_connection.is_refuted:
        left = asked * ~np.isnan(claimed)
    if _verdict(asked * silent, seen - shown).is_refuted:
        left = np.where(silent & ~np.isnan(net), asked, left)

    tolerance = TOLERANCE_KW + TOLERANCE * abs(asked)
    return Conduct(
        asset=asset,
        asked_kw=asked,
        shown_kw=shown,
        done_kw=np.where(abs(done) < NO_KW, 0.0, done),
        left_kw=left,
        on_order=is_believed & (abs(claimed - order_kw) <= tolerance),
        is_doubted=not is_believed and bool((abs(claimed) > tolerance).any()),
    )


def _asked_kw(facts: Facts, asset: Equipment) -> Floats:
    """Return the ordered movement, with NaN in a slot without an order."""
    orders = facts.orders.get(asset.id)
    if orders is None:
        return np.full(facts.day.slots, np.nan)
    kw = facts.state_of(asset).asked_kw(orders)
    return np.where(abs(kw) < NO_KW, 0.0, kw)


def _measured_kw(facts: Facts, name: str) -> Floats:
    """A reading of over an hour does not tell when its energy flowed, so it is no witness."""
    return np.where(facts.energy.of([name]).quality[0] == Quality.MEASURED, facts.energy.kw(name), np.nan)


def _as_coarse_as(net_kw: Floats, kw: Floats) -> Floats:
    """Average a power over the slots of each hour in which the connection shows one level.

    A connection that is read hourly cannot show what an asset did within the hour. NaN stays NaN.
    """
    is_new = ~(abs(np.diff(net_kw, prepend=np.nan)) < NO_KW) | (np.arange(len(kw)) * SLOT_HOURS % 1 == 0)
    run, known = is_new.cumsum(), ~np.isnan(kw)
    mean = np.bincount(run, np.where(known, kw, 0.0)) / np.bincount(run, known).clip(1)
    return np.where(known, mean[run], np.nan)


def _drawn_kw(facts: Facts, asset: Equipment) -> Floats:
    """An asset without a reading is taken to have done as it was told."""
    orders = facts.orders.get(asset.id)
    return first_known(facts.energy.kw(asset.id), orders.power_kw if orders else None, 0.0)


def _most_drawn_kw(
    facts: Facts,
    member: Member,
    asset: Equipment,
    net_kw: Floats,
    household_kw: Floats,
    drawn_kw: Mapping[str, Floats],
) -> Floats:
    """Return the most that an asset can have drawn: the import, plus what the member's other assets gave.

    A household that is forecast to produce may have panels that are not listed. But forecasts learn from the
    assets' meters, so that counts only on a day on which the connection fed in more than all assets gave.
    """
    given_kw = sum(np.minimum(kw, 0) for kw in drawn_kw.values())
    most: Floats = net_kw - np.minimum(household_kw, 0) * (net_kw < given_kw - TOLERANCE_KW).any()
    for other in (other for other in member.assets if other is not asset):
        is_unknown = np.isnan(facts.energy.kw(other.id)) & other.is_weather_driven
        most = most - np.where(is_unknown, -np.inf, np.minimum(drawn_kw[other.id], 0))
    return most.clip(0)


def _towards(asked_kw: Floats, moved_kw: Floats) -> Floats:
    return moved_kw.clip(np.minimum(asked_kw, 0), np.maximum(asked_kw, 0))


def _left_kw(asked_kw: Floats, moved_kw: Floats) -> Floats:
    """Return what was undone in each hour that fell short by more than the tolerance.

    Hours are judged and not slots, since many a meter is read hourly, and many a device starts late.
    """
    hour = (np.arange(len(asked_kw)) * SLOT_HOURS).astype(np.int64)
    asked, moved = asked_kw * ~np.isnan(moved_kw), np.nan_to_num(moved_kw)
    asked_sum, moved_sum = (np.bincount(hour, kw).astype(np.float64) for kw in (asked, moved))
    allowed = np.bincount(hour, TOLERANCE_KW + TOLERANCE * abs(asked))
    is_short: Flags = abs(asked_sum - _towards(asked_sum, moved_sum)) > allowed
    return (asked - _towards(asked, moved)) * is_short[hour]
