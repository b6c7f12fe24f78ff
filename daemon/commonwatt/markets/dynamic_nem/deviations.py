"""A deviation is how far each member's connection left their own bid, or the forecasts that they sent.

A claim is kept anywhere within a range: from a forecast as it was sent to the set-point that answered the
price, and with or without what a battery or a car drew. Positive is drawn beyond the claim.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from commonwatt.arrays import first_known, zero_filled
from commonwatt.assets.equipment import Equipment
from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.bids import Bid
from commonwatt.community.members import LIMITS, Member
from commonwatt.forecasting.reach import within_rating
from commonwatt.forecasting.standard import household_kw
from commonwatt.markets.dynamic_nem.live_day import bids_of
from commonwatt.markets.dynamic_nem.settings import NemSettings
from commonwatt.metering.facts import Facts
from commonwatt.schema import Flags, Floats

# A claim of demand is false if it is missed by more than this power, and by this part of the power at stake.
FALSE_KW, FALSE_PART = 1.0, 0.25
# Panels with no reading may have made this part more or less than was expected.
WEATHER_PART = 0.5
# A forecast is not false if the connection showed that power within this many slots of its time.
NEAR_SLOTS = 12
# A price is published to six places.
PRICE_STEP = 1e-6


class Deviations(NamedTuple):
    """Deviations are by member and slot."""

    kw: Floats
    false_kw: Floats
    """What a measured connection shows of a false claim of demand that the price counted on."""

    def were_small(self, net_kw: Floats) -> Flags:
        """Return where members kept to all that they claimed, or claimed nothing."""
        kept: Flags = (abs(self.kw) <= _tolerance_kw(net_kw, self.kw)) & (self.false_kw == 0)
        return kept


def deviations(settings: NemSettings, facts: Facts, price: Floats) -> Deviations:
    found = Deviations(*np.zeros((2, *facts.connections.quality.shape)))
    for row, member in enumerate(facts.members):
        names = [member.id, *(asset.id for asset in member.assets)]
        if member.bid or member.id in facts.bids or any(name in facts.received_kw for name in names):
            connection = _Connection(settings, facts, member, facts.connections.net_kwh[row] / SLOT_HOURS)
            found.kw[row] = connection.deviation_kw(_bid_kw(bids_of(facts, member), price), with_weather=True)
            found.false_kw[row] = connection.false_kw(price)
    return found


class _Connection:
    """A range is an array with a row for each of its ends, and NaN where nothing was claimed."""

    def __init__(self, settings: NemSettings, facts: Facts, member: Member, net_kw: Floats) -> None:
        self._facts, self._member, self._net_kw = facts, member, net_kw
        self._nothing = np.full(facts.day.slots, np.nan)
        self._limits_kw = [
            first_known(settings.envelope_of(facts, member, limit), np.inf) for limit in LIMITS
        ]
        self._loads = [asset for asset in member.assets if asset.is_demand]
        self._plants = [asset for asset in member.assets if asset.is_weather_driven]
        self._stores_kw = np.zeros((2, facts.day.slots))
        for store in (asset for asset in member.assets if not asset.is_forecast):
            read, unordered_kw = self._read_kw(store), 0.0 if store.is_buffer else store.most_demand_kw(1.0)
            self._stores_kw += _between(0.0, first_known(read, unordered_kw))

    def deviation_kw(self, bid_kw: Floats, *, with_weather: bool) -> Floats:
        """What a member made no claim about counts as it was metered, or else as it was expected."""
        member, is_bid = self._member, ~np.isnan(bid_kw[0])
        of_assets, own_deviation_kw = np.zeros_like(bid_kw), np.zeros_like(self._net_kw)
        is_unread = np.zeros_like(is_bid)
        for asset in (each for each in member.assets if each.is_forecast):
            is_load, read = asset.is_demand, self._read_kw(asset)
            sent = self._sent_kw(asset, 1 if is_load else -1)
            if not (is_load or with_weather):
                sent = np.full_like(sent, np.nan)
            # A bid stands for the household and all of its loads.
            of_assets += first_known(sent, read, self._expected_kw(asset)) * ~(is_bid & is_load)
            own_deviation_kw += zero_filled(_beyond(read, sent))
            is_unread |= np.isnan(read) & ~np.isnan(sent[0])
        idle_kw = self._facts.orders[member.id].idle_kw if member.id in self._facts.orders else self._nothing
        claimed = first_known(bid_kw + np.fmin(idle_kw, 0), self._sent_kw(member, 1))
        usual = first_known(self._ordered_kw(member), household_kw(self._facts.day, member.kwh_per_day))
        at_connection = self._beyond_kw(first_known(claimed, usual) + of_assets)
        return np.where(np.isnan(claimed[0]) & ~is_unread, own_deviation_kw, at_connection)

    def false_kw(self, price: Floats) -> Floats:
        """A standing bid is only a rough model of a member, and the weather is nobody's word."""
        facts, member = self._facts, self._member
        sent_bids = facts.bids.get(member.id, [None] * facts.day.slots)
        kw = self.deviation_kw(_bid_kw(sent_bids, price), with_weather=False)
        kw = np.sign(kw) * np.fmin(abs(kw), self._counted_on_kw(np.sign(kw)))
        doubt_kw = _tolerance_kw(self._net_kw, kw)
        for plant in self._plants:
            doubt_kw += WEATHER_PART * abs(self._expected_kw(plant)) * np.isnan(self._read_kw(plant))
        # Nobody knows when their oven will be on, so an honest forecast often misses a quarter-hour.
        measured_kw, is_bid = facts.energy.kw(member.id), [bid is not None for bid in sent_bids]
        missed_kw = np.where(is_bid, kw, _beyond(self._net_kw - kw, _range_nearby(measured_kw)))
        return np.where((abs(missed_kw) > doubt_kw) & ~np.isnan(measured_kw), kw, 0.0)

    def _counted_on_kw(self, sign: Floats) -> Floats:
        """Return how far the connection left its set-points in this direction, and NaN in a slot with none.

        They show what was used of a claim, after its bounds and the newest readings. The price was fixed one
        reading earlier than they were, so the slot before counts too.
        """
        ordered = self._ordered_kw(self._member) + sum(zero_filled(self._ordered_kw(a)) for a in self._loads)
        made = sum(first_known(self._read_kw(plant), self._expected_kw(plant)) for plant in self._plants)
        off_kw = self._beyond_kw(_between(ordered + made, ordered + made))
        kw: Floats = np.maximum(sign * off_kw, np.fmax(sign * np.append(0.0, off_kw[:-1]), 0))
        return kw

    def _beyond_kw(self, claimed: Floats) -> Floats:
        """Nobody is held to a claim that their envelope rules out."""
        drawn_kw, fed_in_kw = self._limits_kw
        low, high = claimed + self._stores_kw
        return _beyond(self._net_kw, np.array([np.minimum(low, drawn_kw), np.maximum(high, -fed_in_kw)]))

    def _sent_kw(self, owner: Member | Equipment, sign: int) -> Floats:
        sent = sign * self._facts.received_kw.get(owner.id, self._nothing)
        return _between(sent, sent + self._facts.ordered_change_kw(owner.id))

    def _read_kw(self, asset: Equipment) -> Floats:
        return within_rating(asset, self._facts.energy.kw(asset.id))

    def _ordered_kw(self, owner: Member | Equipment) -> Floats:
        return self._facts.orders[owner.id].power_kw if owner.id in self._facts.orders else self._nothing

    def _expected_kw(self, asset: Equipment) -> Floats:
        facts, state, ordered = self._facts, self._facts.state_of(asset), self._ordered_kw(asset)
        if asset.is_weather_driven:
            made = first_known(state.stated_kw, state.standard_kw())
            return first_known(ordered, -within_rating(asset, made))
        # The set-point of a load with no meter includes the household's demand, which a forecast also covers.
        stated = first_known(state.stated_kw, 0.0) + state.change_kw
        has_forecast = ~np.isnan(facts.received_kw.get(self._member.id, self._nothing))
        return np.where(has_forecast, stated, first_known(ordered, stated))


def _bid_kw(bids: Sequence[Bid | None], price: Floats) -> Floats:
    """Return the range that each slot's bid allows at its price. It is wide only at a step of the bid."""
    kw = np.full((2, len(bids)), np.nan)
    for bid in {id(bid): bid for bid in bids if bid}.values():
        slots: Flags = np.array([each is bid for each in bids])
        around = price[slots] + np.array([[PRICE_STEP], [-PRICE_STEP]])
        kw[:, slots] = np.interp(around, [point.price for point in bid], [point.kw for point in bid])
    return kw


def _range_nearby(kw: Floats) -> Floats:
    windows = sliding_window_view(np.pad(kw, NEAR_SLOTS, constant_values=np.nan), 2 * NEAR_SLOTS + 1)
    return np.array([np.fmin.reduce(windows, axis=1), np.fmax.reduce(windows, axis=1)])


def _tolerance_kw(net_kw: Floats, deviation_kw: Floats) -> Floats:
    return np.maximum(FALSE_KW, FALSE_PART * np.maximum(abs(net_kw), abs(net_kw - deviation_kw)))


def _between(one: Floats | float, other: Floats) -> Floats:
    return np.array([np.minimum(one, other), np.maximum(one, other)])


def _beyond(kw: Floats, claimed: Floats) -> Floats:
    beyond: Floats = (kw - np.clip(kw, *claimed)).round(9)
    return beyond
