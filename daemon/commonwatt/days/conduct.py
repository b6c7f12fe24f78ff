"""An asset's conduct is what it did about its orders, as far as its member's connection meter bears that out.

An asset's meter, ratings, charge and sessions are its owner's word. The connection meter is what the grid
bills, so it is the witness. It also shows the household, which is known only by its forecast. Hence it is
asked about a whole day: did it move with the asset, or stay where it would have been without?
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import first_known, summed, table, zero_filled
from commonwatt.assets.equipment import Equipment
from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.members import Member
from commonwatt.days.corroboration import NO_KW, TOLERANCE, corroborated
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.schedule.case import CommunityCase
from commonwatt.schema import Flags, Floats

# An asset that is within this power, plus `TOLERANCE` of its order, is on its order.
TOLERANCE_KW = 0.05
# A day's orders are kept if this part of them was carried out, and a meter is plausible if the connection
# can account for this part of what it says was drawn.
MOST = 0.8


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


class _Home(NamedTuple):
    member: Member
    household_kw: Floats
    """The forecast of all that is not a listed asset."""
    drawn_kw: dict[str, Floats]
    """What each of its assets is taken to have drawn."""


def conducts_of(facts: Facts, planned: CommunityCase | None) -> Conducts:
    """Judge every store, and each other asset that was told to move, beside what its member's others drew.

    One false meter would blur the evidence on the rest. So a member's doubted asset that reports the most is
    taken to have stayed unsteered, and their others are judged again.
    """
    forecast_kw = {member.id: member.base_kw for member in planned.members} if planned else {}
    homes = {
        row: _Home(m, forecast_kw.get(m.id, np.zeros(1)), {a.id: _drawn_kw(facts, a) for a in m.assets})
        for row, m in enumerate(facts.members)
        if m.assets
    }
    asked = {asset.id: _asked_kw(facts, asset) for home in homes.values() for asset in home.member.assets}
    pending = [
        (row, asset)
        for row, home in homes.items()
        for asset in home.member.assets
        if not asset.is_forecast or zero_filled(asked[asset.id]).any()
    ]
    found: dict[int, dict[str, Conduct]] = defaultdict(dict)
    while pending:
        doubted: dict[int, list[Equipment]] = defaultdict(list)
        judged = _judge(facts, [homes[row] for row, _ in pending], [asset for _, asset in pending], asked)
        for (row, asset), conduct in zip(pending, judged, strict=True):
            found[row][asset.id] = conduct
            if conduct.is_doubted:
                doubted[row].append(asset)
        worst = {row: _set_aside(facts, homes[row], assets) for row, assets in doubted.items()}
        pending = [(row, asset) for row, asset in pending if row in worst and asset is not worst[row]]
    return {row: list(conducts.values()) for row, conducts in found.items()}


def shown_at_connection(net_kw: Floats, done_kw: Floats) -> Floats:
    """Return the part of a movement that crossed the connection, as import or as export."""
    return _towards(net_kw, done_kw)


def _set_aside(facts: Facts, home: _Home, doubted: Sequence[Equipment]) -> Equipment:
    """Take the doubted asset that reports the most to have stayed unsteered, and return it."""
    worst = max(doubted, key=lambda asset: abs(home.drawn_kw[asset.id] - _unsteered_kw(facts, asset)).sum())
    home.drawn_kw[worst.id] = _unsteered_kw(facts, worst)
    return worst


def _unsteered_kw(facts: Facts, asset: Equipment) -> Floats:
    if not asset.is_forecast:
        return np.zeros(facts.day.slots)
    return first_known(facts.orders[asset.id].idle_kw, _drawn_kw(facts, asset))


def _judge(
    facts: Facts, homes: Sequence[_Home], assets: Sequence[Equipment], asked_kw: Mapping[str, Floats]
) -> list[Conduct]:
    """Judge each asset in its home. Every array has a row for each asset."""
    slots, is_store = facts.day.slots, np.array([[not asset.is_forecast] for asset in assets])
    net = _measured_kw(facts, [home.member.id for home in homes])
    coarse = _as_coarse_as(net)
    order_kw = coarse(table([asked_kw[asset.id] for asset in assets], slots))
    metered = coarse(_measured_kw(facts, [asset.id for asset in assets]))
    idle = coarse(table([facts.orders[a.id].idle_kw if a.is_forecast else 0.0 for a in assets], slots))
    household = table([home.household_kw for home in homes], slots)
    others, most = _beside_the_others(facts, homes, assets, net, household)
    asked, seen = zero_filled(order_kw), coarse(net - others - household) - idle
    silent, metered = np.isnan(metered), np.where(np.isnan(net), np.nan, metered)
    claimed = metered - idle

    by_connection = corroborated(claimed, seen)
    drawn = idle + by_connection.shown * claimed
    possible = np.minimum(drawn, coarse(most))
    possible_sum, drawn_sum = (np.fmax(kw, 0).sum(axis=1, keepdims=True) for kw in (possible, drawn))
    is_believed = (by_connection.shown > 0) & (possible_sum >= MOST * drawn_sum - NO_KW)
    shown = zero_filled(possible - idle) * is_believed

    done, left = _towards(asked, shown), _left_kw(asked, claimed)
    asked_while_read = asked * ~np.isnan(claimed)
    # What a load or a plant would have done is only a forecast, so no single slot can convict it.
    if not is_store.all():
        by_meter = corroborated(asked, claimed)
        done *= is_store | (by_meter.shown > 0)
        left = np.where(is_store, left, asked_while_read * by_meter.is_refuted)
    left = np.where(by_connection.is_refuted, asked_while_read, left)
    if (unread := silent & ~np.isnan(net)).any():
        left = np.where(corroborated(asked * silent, seen - shown).is_refuted & unread, asked, left)
    for row, asset in enumerate(assets):
        done[row] = facts.state_of(asset).credible_kw(done[row], metered[row], net[row])

    tolerance = TOLERANCE_KW + TOLERANCE * abs(asked)
    done, on_order = (
        np.where(abs(done) < NO_KW, 0.0, done),
        is_believed & (abs(claimed - order_kw) <= tolerance),
    )
    is_doubted = (~is_believed & (abs(claimed) > tolerance)).any(axis=1).tolist()
    return list(map(Conduct, assets, asked, shown, done, left, on_order, is_doubted))


def _asked_kw(facts: Facts, asset: Equipment) -> Floats:
    """Return the ordered movement, with NaN in a slot without an order."""
    orders = facts.orders.get(asset.id)
    if orders is None:
        return np.full(facts.day.slots, np.nan)
    kw = facts.state_of(asset).asked_kw(orders)
    return np.where(abs(kw) < NO_KW, 0.0, kw)


def _measured_kw(facts: Facts, names: Sequence[str]) -> Floats:
    """A reading of over an hour does not tell when its energy flowed, so it is no witness."""
    energy = facts.energy.of(names)
    return np.where(energy.quality == Quality.MEASURED.value, energy.net_kw, np.nan)


def _as_coarse_as(net_kw: Floats) -> Callable[[Floats], Floats]:
    """Return what averages a power over the slots of each hour in which the connection shows one level.

    A connection that is read hourly cannot show what an asset did within the hour. NaN stays NaN.
    """
    is_hour = np.arange(net_kw.shape[1]) * SLOT_HOURS % 1 == 0
    run = (~(abs(np.diff(net_kw, prepend=np.nan)) < NO_KW) | is_hour).cumsum()

    def averaged(kw: Floats) -> Floats:
        known = ~np.isnan(kw)
        mean = np.bincount(run, zero_filled(kw).ravel()) / np.maximum(np.bincount(run, known.ravel()), 1)
        return np.where(known, mean[run].reshape(kw.shape), np.nan)

    return averaged


def _drawn_kw(facts: Facts, asset: Equipment) -> Floats:
    """An asset without a reading is taken to have done as it was told."""
    orders = facts.orders.get(asset.id)
    return first_known(facts.energy.kw(asset.id), orders.power_kw if orders else None, 0.0)


def _beside_the_others(
    facts: Facts, homes: Sequence[_Home], assets: Sequence[Equipment], net_kw: Floats, household_kw: Floats
) -> tuple[Floats, Floats]:
    """Return what each asset's fellows in its home drew, and the most that it can have drawn itself.

    That is the import, plus what those others gave. A household that is forecast to produce may have panels
    that are not listed. But forecasts learn from the assets' meters, so that counts only on a day on which
    the connection fed in more than all assets gave.
    """
    pairs = [(row, each) for row, home in enumerate(homes) for each in home.member.assets]
    rows, count = np.array([row for row, _ in pairs]), len(assets)
    drawn = np.array([homes[row].drawn_kw[each.id] for row, each in pairs])
    given, is_other = np.minimum(drawn, 0), np.array([each is not assets[row] for row, each in pairs])
    is_unknown = np.isnan([facts.energy.kw(each.id) for _, each in pairs])
    is_unknown &= np.array([[each.is_weather_driven] for _, each in pairs])
    fed_in_more = (net_kw < summed(given, rows, count) - TOLERANCE_KW).any(axis=1, keepdims=True)
    from_others = summed(np.where(is_unknown, -np.inf, given)[is_other], rows[is_other], count)
    most = net_kw - np.minimum(household_kw, 0) * fed_in_more - from_others
    return summed(drawn[is_other], rows[is_other], count), np.maximum(most, 0)


def _towards(asked_kw: Floats, moved_kw: Floats) -> Floats:
    """Return the part of a movement that is in the asked direction, and goes no further."""
    towards: Floats = np.minimum(np.maximum(moved_kw, np.minimum(asked_kw, 0)), np.maximum(asked_kw, 0))
    return towards


def _left_kw(asked_kw: Floats, moved_kw: Floats) -> Floats:
    """Return what was undone in each hour that fell short by more than the tolerance.

    Hours are judged and not slots, since many a meter is read hourly, and many a device starts late.
    """
    slots = np.arange(asked_kw.shape[1])
    hour, starts = (slots * SLOT_HOURS).astype(np.int64), np.flatnonzero(slots * SLOT_HOURS % 1 == 0)
    asked, moved = asked_kw * ~np.isnan(moved_kw), zero_filled(moved_kw)
    asked_sum, moved_sum, allowed = (
        np.add.reduceat(kw, starts, axis=1) for kw in (asked, moved, TOLERANCE_KW + TOLERANCE * abs(asked))
    )
    is_short: Flags = abs(asked_sum - _towards(asked_sum, moved_sum)) > allowed
    return (asked - _towards(asked, moved)) * is_short[:, hour]
