"""What members send is bounded by what they could credibly do before it moves a price or a plan.

A claim somewhat beyond a member's reach is cut to it. One far beyond it says nothing about the member, and is
left out: cut to the reach, it could still decide the price of a small street. The ledger keeps what was sent.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from commonwatt.assets.ev.settings import cars_among
from commonwatt.assets.nowcast import RECENT_SLOTS
from commonwatt.by_id import SeriesTable, stacked
from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.bids import Bid, BidPoint
from commonwatt.community.members import Member
from commonwatt.forecasting.forecast import forecast_kw
from commonwatt.forecasting.outlook import Outlook
from commonwatt.forecasting.reach import Peaks, Reach, reach_of
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.schema import Flags, Floats
from commonwatt.words import count, some_of

# A claim of more than this many times the reach is left out.
FAR_BEYOND = 1.5
MOST_NOTES = 5
# Every note on a bound begins so.
HEADING = "Bounded: "


class Bounded(NamedTuple):
    outlook: Outlook
    notes: tuple[str, ...]


@dataclass
class Changes:
    """These values are used, by id, in place of what one member sent, and the notes say so."""

    received_kw: dict[str, Floats] = field(default_factory=dict)
    bids: dict[str, tuple[Bid | None, ...]] = field(default_factory=dict)
    usual_kw: dict[str, Floats] = field(default_factory=dict)
    unread: dict[str, Flags] = field(default_factory=dict)
    """The slots in which an asset's own reading is not believed."""
    notes: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return any(vars(self).values())


class ClaimFilter:
    """The filter finds the members whose claims need a closer look, in one pass over a large community."""

    def __init__(self, members: Sequence[Member]) -> None:
        """The members come with the assets that they have on the days that it is asked about."""
        ranges = {}
        for member in members:
            reach = reach_of(member, Peaks())
            ranges[member.id] = -reach.feed_in_kw, reach.use_kw
            ranges |= {name: (-kw, kw) for name, kw in reach.assets_kw.items()}
        self._ids, (self._least, self._most) = tuple(ranges), np.reshape(list(ranges.values()), (-1, 2)).T
        self._owners = [member for member in members for _ in range(1 + len(member.assets))]
        self._is_asset = np.array(
            [name != m.id for name, m in zip(self._ids, self._owners, strict=True)], np.bool_
        )
        self._has_assets = np.array([bool(member.assets) for member in self._owners], np.bool_)
        loads = {asset.id for member in members for asset in member.assets if asset.is_demand}
        self._is_load = np.array([name in loads for name in self._ids], np.bool_)

    def doubted(self, facts: Facts, usual: Mapping[str, Floats]) -> list[Member]:
        """Return the day's members who may be beyond what their ratings alone bear out."""
        sent = stacked(facts.received_kw, self._ids, facts.day.slots)
        # A load shares its member's reach, so its forecast can be too much without being large.
        odd = self._is_beyond(sent) | (self._is_load & (sent > 0).any(axis=1))
        odd |= self._is_beyond(stacked(usual, self._ids, facts.day.slots)) & self._has_assets
        odd |= self._is_beyond(facts.energy.of(self._ids).net_kw) & self._is_asset
        if reported := {car for car, stays in facts.stays.items() if any(stay.reported for stay in stays)}:
            odd |= np.array([name in reported for name in self._ids])
        names = {self._owners[row].id for row in np.flatnonzero(odd)} | facts.bids.keys()
        return [member for member in facts.members if member.id in names]

    def _is_beyond(self, kw: Floats) -> Flags:
        beyond: Flags = (np.fmin.reduce(kw, axis=1) < self._least) | (np.fmax.reduce(kw, axis=1) > self._most)
        return beyond


def with_changes(
    facts: Facts, usual: Mapping[str, Floats], now: int, by_member: Mapping[str, Changes]
) -> Bounded:
    """Return the outlook from slot `now` that rests on the bounded claims."""
    changes = by_member.values()
    if unread := {name: slots for each in changes for name, slots in each.unread.items()}:
        energy = facts.energy.copy()
        for row, name in enumerate(energy.ids):
            if name in unread:
                energy.quality[row, unread[name]] = Quality.MISSING
        facts = replace(facts, energy=energy)
    if received := {name: kw for each in changes for name, kw in each.received_kw.items()}:
        facts = replace(facts, received_kw={**facts.received_kw, **received})
    if bids := {name: curves for each in changes for name, curves in each.bids.items()}:
        facts = replace(facts, bids={**facts.bids, **bids})
    if own := {name: kw for each in changes for name, kw in each.usual_kw.items()}:
        usual = SeriesTable(ids := tuple(usual), stacked(usual, ids, facts.day.slots))
        for name, kw in own.items():
            usual[name][:] = kw
    noted = [name for name, each in by_member.items() if each.notes]
    notes = [note for name in noted[:MOST_NOTES] for note in by_member[name].notes]
    if more := noted[MOST_NOTES:]:
        notes.append(f"so were the claims of {count(len(more), 'more member')}: {some_of(more, 20)}.")
    return Bounded(Outlook(facts, now, forecast_kw(facts, usual)), tuple(HEADING + note for note in notes))


class Claims:
    """These are one member's claims about a day. All slots are bounded, and those from `now` on are noted."""

    def __init__(self, facts: Facts, member: Member, reach: Reach, now: int) -> None:
        self._facts, self._member, self._reach, self._now = facts, member, reach, now
        self._changes = Changes()
        self._to_use_more = f"set import_limit_kw of {member.id}, or list the equipment among its assets"

    def bounded(self, usual: Mapping[str, Floats]) -> Changes:
        self._bound_bids()
        self._bound_forecasts()
        if self._member.assets:
            self._bound_readings()
            self._bound_usual(usual)
            self._changes.notes += self._about_sessions()
        return self._changes

    def _bound_bids(self) -> None:
        name, most_kw = self._member.id, self._reach.use_kw
        if not (bids := self._facts.bids.get(name)):
            return
        kw = np.array([bid[0].kw if bid else 0.0 for bid in bids])
        if kw.max() > most_kw:
            self._changes.bids[name] = tuple(_bid_within(bid, most_kw) for bid in bids)
            self._note("a bid of", kw, most_kw, self._to_use_more)

    def _bound_forecasts(self) -> None:
        member, reach = self._member, self._reach
        loads = [asset.id for asset in member.assets if asset.is_demand]
        self._bound_sum([member.id, *loads], 1, reach.use_kw, "a forecast to use", self._to_use_more)
        remedy = f"list the panels of {member.id} among its assets, or set its export_limit_kw"
        self._bound_sum([member.id], -1, reach.feed_in_kw, "a forecast to feed in", remedy)
        for plant in (asset.id for asset in member.assets if asset.is_weather_driven):
            what, remedy = f"a forecast for {plant} of", f"set peak_kw of {plant}"
            self._bound_sum([plant], 1, reach.assets_kw[plant], what, remedy)

    def _bound_sum(self, names: Sequence[str], sign: int, most_kw: float, what: str, remedy: str) -> None:
        """Bound what these forecasts add up to in one direction."""
        received, changed = self._facts.received_kw, self._changes.received_kw
        sent = {name: changed.get(name, received[name]) for name in names if name in received}
        if not sent:
            return
        total = np.fmax(sign * np.array(list(sent.values())), 0).sum(axis=0)
        if total.max() > most_kw:
            kept = np.where(total > FAR_BEYOND * most_kw, np.nan, most_kw / np.maximum(total, most_kw))
            changed |= {name: np.where(sign * kw > 0, kw * kept, kw) for name, kw in sent.items()}
            self._note(what, total, most_kw, remedy)

    def _bound_readings(self) -> None:
        """The newest reading of an asset moves what is expected of it, as a forecast does."""
        for asset in self._member.assets:
            kw, most_kw = abs(self._facts.energy.kw(asset.id)), self._reach.assets_kw[asset.id]
            if (wrong := kw > FAR_BEYOND * most_kw).any():
                self._changes.unread[asset.id] = wrong
                if (recent := wrong & self._from_slot(self._now - RECENT_SLOTS)).any():
                    self._changes.notes.append(
                        f"{self._member.id} sent readings for {asset.id} of {kw[recent].max():,.1f} kW "
                        f"{self._when(recent)}, where {most_kw:,.1f} kW is credible, so they steer nothing. "
                        f"If they are right, raise the ratings of {asset.id}."
                    )

    def _bound_usual(self, usual: Mapping[str, Floats]) -> None:
        """Our own forecast has learned from the assets' meters and from earlier forecasts for them."""
        member, reach = self._member, self._reach
        ranges = {name: (0.0, kw) for name, kw in reach.assets_kw.items()}
        unlisted_kw = reach.feed_in_kw + sum(
            reach.assets_kw[asset.id] for asset in member.assets if asset.is_weather_driven
        )
        for name, (least, most) in (ranges | {member.id: (-unlisted_kw, reach.use_kw)}).items():
            if name in usual and ((usual[name] > most) | (usual[name] < least)).any():
                self._changes.usual_kw[name] = kw = usual[name].clip(least, most)
                slot = np.nanargmax(abs(usual[name] - kw))
                self._changes.notes.append(
                    f"what {member.id} sent on earlier days gives {name} a forecast of "
                    f"{usual[name][slot]:,.1f} kW, so {kw[slot]:,.1f} kW was used. If that is too little, "
                    f"check the ratings and the meters of the assets of {member.id}."
                )

    def _about_sessions(self) -> Iterator[str]:
        """Every market counts on a car only as far as its charger and its connection go."""
        member = self._member
        made_kw = sum(asset.rated_kw for asset in member.assets if asset.is_weather_driven)
        limit_kw = np.inf if member.import_limit_kw is None else member.import_limit_kw + made_kw
        for car in cars_among(member.assets):
            for stay in self._facts.stays[car.id]:
                asked_kwh = car.needed_kwh(stay)
                most_kwh = (
                    min(car.charge_kw, limit_kw) * SLOT_HOURS * (stay.departure_slot - stay.arrival_slot)
                )
                if stay.reported and stay.departure_slot > self._now and asked_kwh > most_kwh + 0.05:
                    key = (
                        f"charge_kw of {car.id}"
                        if car.charge_kw <= limit_kw
                        else f"import_limit_kw of {member.id}"
                    )
                    yield (
                        f"{member.id} sent a session in which {car.id} needs {asked_kwh:,.1f} kWh, but only "
                        f"{most_kwh:,.1f} kWh can be drawn in its time. If more can, raise {key}."
                    )

    def _note(self, what: str, kw: Floats, most_kw: float, remedy: str) -> None:
        if not (beyond := (kw > most_kw) & self._from_slot(self._now)).any():
            return
        far = kw[beyond] > FAR_BEYOND * most_kw
        instead = "it was left out and the usual power was used"
        if not far.all():
            rest = f", and above {FAR_BEYOND * most_kw:,.1f} kW the usual power" if far.any() else ""
            instead = f"that much was used{rest}"
        self._changes.notes.append(
            f"{self._member.id} sent {what} {kw[beyond].max():,.1f} kW {self._when(beyond)}. Ratings and "
            f"readings bear out {most_kw:,.1f} kW, so {instead}. If it is right, {remedy}."
        )

    def _from_slot(self, first: int) -> Flags:
        return np.arange(self._facts.day.slots) >= first

    def _when(self, slots: Flags) -> str:
        day, (first, last) = self._facts.day, np.flatnonzero(slots)[[0, -1]].tolist()
        start, end = (datetime.fromtimestamp(day.instant(slot), day.zone) for slot in (first, last + 1))
        return (
            f"between {start:%H:%M} and {'24:00' if last + 1 == day.slots else f'{end:%H:%M}'} on {day.date}"
        )


def _bid_within(bid: Bid | None, most_kw: float) -> Bid | None:
    if bid is None or bid[0].kw > FAR_BEYOND * most_kw:
        return None
    return tuple(BidPoint(price=point.price, kw=min(point.kw, most_kw)) for point in bid)
