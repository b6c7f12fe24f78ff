"""A car's state is its stays on a day, each with the charge that it has and the charge that is due."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from commonwatt.assets.ev.settings import CarCase, StayCase, Vehicle
from commonwatt.assets.state import Movement, Orders, Stay
from commonwatt.assets.store.charge import gained, soc_after
from commonwatt.assets.store.settings import StorageCase
from commonwatt.assets.store.state import StoreState, slots_without
from commonwatt.calendar import SLOT_HOURS
from commonwatt.schema import Flags, Floats

NO_STAY = StayCase(arrival_slot=0, departure_slot=0, initial_soc=0, target_soc=0)


class CarState(StoreState[Vehicle]):
    case_type = CarCase

    @property
    def stays(self) -> tuple[Stay, ...]:
        return self.facts.stays[self.asset.id]

    def unsteered_kw(self, stays: Sequence[Stay], headroom_kw: Floats) -> Floats:
        """A car is expected to charge straight to its target, as far as its connection allows."""
        kw = self._steady(0.0)
        for stay in stays:
            most_kw = np.minimum(headroom_kw, self.asset.charge_kw) * self._plugged([stay])
            lacking = self.asset.needed_kwh(stay) / SLOT_HOURS - max(-stay.arrival_slot, 0) * most_kw[0]
            kw += (lacking - (most_kw.cumsum() - most_kw)).clip(0, most_kw)
        return kw

    def expected(self, forecast_kw: Floats, past_kw: Floats, now: int) -> StorageCase:
        stays = [self._expected_stay(stay, past_kw, now) for stay in self.stays]
        return self._with_stays(stays, past_kw=past_kw if now else None)

    def _expected_stay(self, stay: Stay, past_kw: Floats, now: int) -> StayCase:
        arrival, departure = self._within_the_day(stay)
        soc, target = self._due_soc(stay, arrival), stay.target_soc
        if arrival <= now < departure:
            soc = soc_after(self.asset, self.measured_soc[arrival : now + 1], past_kw[arrival:now], soc)
        if departure < stay.departure_slot:
            due = min(self._due_soc(stay, departure), self.asset.max_soc)
            target = self._reachable_soc(soc, due, departure - max(arrival, now))
        return StayCase(arrival_slot=arrival, departure_slot=departure, initial_soc=soc, target_soc=target)

    def _due_soc(self, stay: Stay, slot: int) -> float:
        """Return the charge at an even pace from arrival to departure.

        A day's plan ends at midnight. This is what it hands to the next, which can work it out for itself.
        """
        slots = min(max(slot, stay.arrival_slot), stay.departure_slot) - stay.arrival_slot
        pace = max(stay.target_soc - stay.arrival_soc, 0) / max(stay.departure_slot - stay.arrival_slot, 1)
        return self._reachable_soc(stay.arrival_soc, stay.arrival_soc + pace * slots, slots)

    def _reachable_soc(self, soc: float, wanted: float, slots: int) -> float:
        return min(wanted, soc + slots * float(gained(self.asset, np.array(self.asset.charge_kw))), 1.0)

    def asked_kw(self, orders: Orders) -> Floats:
        """A car is held to no order outside its stays."""
        return np.where(self._plugged(self.stays), orders.power_kw, np.nan)

    def proven(self, movement: Movement) -> StorageCase:
        spans = [self._within_the_day(stay) for stay in self.stays]
        paths = [self._path_kwh(movement.done_kw[first:end]) for first, end in spans]
        capacity = max(float(np.ptp(path)) for path in paths)
        stays = [
            StayCase(
                arrival_slot=first,
                departure_slot=end,
                initial_soc=(0.0 - path.min()) / capacity,
                target_soc=(path[-1] - path.min()) / capacity,
            )
            for (first, end), path in zip(spans, paths, strict=True)
        ]
        return self._with_stays(stays, capacity_kwh=capacity, **self._proven_limits(movement))

    def realised(self, seen: Flags, may_curtail: bool) -> tuple[StorageCase, Floats] | None:
        seen = seen & self._plugged(self.stays)
        if not seen.any():
            return None
        kw, stays = np.where(seen, self.metered_kw, 0.0), []
        for stay in self.stays:
            first, end = self._within_the_day(stay)
            start, final = self._realised_socs(kw, first, end, self._due_soc(stay, 0))
            stays.append(
                StayCase(arrival_slot=first, departure_slot=end, initial_soc=start, target_soc=final)
            )
        widened = self._widened(*(soc for stay in stays for soc in (stay.initial_soc, stay.target_soc)))
        return self._with_stays(stays, idle_slots=slots_without(seen), **widened), kw

    def _with_stays(self, stays: list[StayCase], **keys: Any) -> StorageCase:
        first, *later = stays or [NO_STAY]
        return self.case(**dict(first), later_stays=tuple(later), **keys)

    def _within_the_day(self, stay: Stay) -> tuple[int, int]:
        return max(stay.arrival_slot, 0), min(stay.departure_slot, self.facts.day.slots)

    def _plugged(self, stays: Sequence[Stay]) -> Flags:
        slot, plugged = np.arange(self.facts.day.slots), np.zeros(self.facts.day.slots, np.bool_)
        for stay in stays:
            plugged |= (stay.arrival_slot <= slot) & (slot < stay.departure_slot)
        return plugged
