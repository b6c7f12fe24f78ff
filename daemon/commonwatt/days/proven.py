"""The day as it went, with only that steering taken out which was ordered and is borne out.

In hindsight an asset has the power and the energy that it showed on that day, whatever its ratings and its
reported charge say. All else that it did stays in its member's metered net.
"""

from typing import Any

import numpy as np

from commonwatt.assets.settings import Battery, Renewable, ShiftableLoad, Vehicle
from commonwatt.calendar import SLOT_HOURS
from commonwatt.days.charge import gained, soc_before
from commonwatt.days.conduct import Conduct, Conducts, shown_at_connection
from commonwatt.days.expected import car_case, day_of, member_case, ratings
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.schedule.case import (
    AnyAsset,
    BatteryCase,
    LoadCase,
    SharingCase,
    SolarCase,
    StayCase,
)
from commonwatt.schema import Floats


def steered_kw(facts: Facts, conducts: Conducts) -> dict[int, Floats]:
    """Return by member's place what steering added to the net, for those whose connection it crossed."""
    done = {row: np.sum([conduct.done_kw for conduct in own], axis=0) for row, own in conducts.items()}
    net_kwh = facts.connections.net_kwh
    return {row: kw for row, kw in done.items() if shown_at_connection(net_kwh[row] / SLOT_HOURS, kw).any()}


def proven_day(facts: Facts, conducts: Conducts) -> SharingCase:
    steered, members = steered_kw(facts, conducts), []
    left = [conduct.left_kw for own in conducts.values() for conduct in own]
    all_left_kw = np.abs(left).sum(axis=0)
    for row, member in enumerate(facts.members):
        base_kw, assets = facts.connections.net_kwh[row] / SLOT_HOURS, []
        if row in steered:
            # What a member's own assets left is no excuse for any of them.
            others_left_kw = all_left_kw - np.abs([conduct.left_kw for conduct in conducts[row]]).sum(axis=0)
            for conduct in (conduct for conduct in conducts[row] if conduct.done_kw.any()):
                asset, idle_kw = _asset(facts, conduct, others_left_kw * conduct.kept_orders)
                base_kw = base_kw - conduct.done_kw - idle_kw
                assets.append(asset)
        members.append(member_case(member, base_kw, assets))
    return SharingCase(mechanism="sharing", **day_of(facts, tuple(members)))


def _asset(facts: Facts, conduct: Conduct, others_left_kw: Floats) -> tuple[AnyAsset, Floats]:
    """Return the part of an asset that counts as flexible, and what that part does unsteered."""
    asset, done_kw = conduct.asset, conduct.done_kw
    if isinstance(asset, Renewable):
        return SolarCase(id=asset.id, kind=asset.kind, available_kw=done_kw), -done_kw
    if isinstance(asset, ShiftableLoad):
        put_off_kw = (-done_kw).clip(0)
        load = LoadCase(
            id=asset.id,
            kind="load",
            kw=put_off_kw,
            shift_kw=abs(done_kw),
            discomfort=asset.discomfort,
            owed_kwh=SLOT_HOURS * float(done_kw.sum()),
        )
        return load, put_off_kw
    return _store(facts, asset, conduct, others_left_kw), np.zeros(len(done_kw))


def _store(facts: Facts, store: Battery | Vehicle, conduct: Conduct, others_left_kw: Floats) -> AnyAsset:
    """A store must gain what it did gain, so that no coalition lives off stored energy.

    Work that was given to another member's asset and left undone could have been this one's. So it may go
    beyond what it showed by that much, within its ratings, and its owner does not lose by that promise.
    """
    done_kw, slots, more_kw = conduct.done_kw, facts.day.slots, float(others_left_kw.max())
    limits: dict[str, Any] = {
        "min_soc": 0.0,
        "max_soc": 1.0,
        "idle_slots": tuple(np.flatnonzero(~conduct.steerable).tolist()),
    }
    for name, kw in (("charge_kw", done_kw), ("discharge_kw", -done_kw)):
        shown_kw = max(float(kw.max()), 0.0)
        limits[name] = max(shown_kw, min(shown_kw + more_kw, getattr(store, name)))

    if isinstance(store, Vehicle):
        spans = [(max(s.arrival_slot, 0), min(s.departure_slot, slots)) for s in facts.stays[store.id]]
        paths = [_path_kwh(store, done_kw[first:end]) for first, end in spans]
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
        return car_case(store, stays, capacity_kwh=capacity, **limits)

    path = _path_kwh(store, done_kw)
    below, above = _unused_kwh(facts, store, conduct).clip(0, SLOT_HOURS * max(others_left_kw.sum(), 0))
    lowest = path.min() - below
    capacity = path.max() + above - lowest
    levels = {"initial_soc": (0.0 - lowest) / capacity, "final_soc": (path[-1] - lowest) / capacity}
    return BatteryCase(**ratings(store) | limits | levels | {"capacity_kwh": capacity})


def _path_kwh(store: Battery | Vehicle, kw: Floats) -> Floats:
    """Return the energy gained since the first slot began, at each boundary."""
    return np.append(0.0, store.capacity_kwh * gained(store, kw).cumsum())


def _unused_kwh(facts: Facts, battery: Battery, conduct: Conduct) -> Floats:
    """Return how much lower, and how much higher, the battery's charge could have gone."""
    start = soc_before(battery, facts.soc[battery.id], conduct.shown_kw, battery.initial_soc)
    soc = start + _path_kwh(battery, conduct.shown_kw) / battery.capacity_kwh
    unused: Floats = np.array([soc.min() - battery.min_soc, battery.max_soc - soc.max()])
    return battery.capacity_kwh * unused
