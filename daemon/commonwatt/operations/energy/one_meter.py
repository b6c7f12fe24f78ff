"""One meter's days as bills take them: without spikes, and with estimates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import groupby

from commonwatt.calendar import Day, Month
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.executor import in_turn
from commonwatt.metering.bulk.columns import Window
from commonwatt.metering.energy import Energy, Quality
from commonwatt.operations.energy.gaps import METERS_AT_ONCE, anyone_read, filled, without_spikes
from commonwatt.operations.energy.owners import MeterOwners
from commonwatt.operations.energy.runs import EnergyRun, by_owner, read_energy
from commonwatt.operations.ports import Ledger
from commonwatt.schema import Flags


class MeterDays:
    def __init__(self, community: Community, ledger: Ledger) -> None:
        self._community, self._ledger = community, ledger
        self._anyone_read: dict[date, Flags] = {}
        self._owners = MeterOwners(community)

    def of(self, meter: str, days: Sequence[Day]) -> Iterator[tuple[Day, Energy]]:
        """A meter that the configuration does not list is given as it was read."""
        for _, month in groupby(days, lambda day: Month.of(day.date)):
            some = list(month)
            start, end = some[0].start, some[-1].end
            run = EnergyRun(self._ledger, [meter], Window(start, end), in_turn)
            for day in some:
                yield day, self._billed(day, run.energy(day.start, day.end))

    def _billed(self, day: Day, read: Energy) -> Energy:
        (meter,) = read.ids
        user, owner = self._owners.user(meter, day), self._owners.on(meter, day)
        if owner is None:
            return read
        energy, spikes = without_spikes(self._community, self._ledger, day, replace(read, ids=(owner.id,)))
        if (energy.quality <= Quality.PARTIAL).any() and (user or not isinstance(owner, Member)):
            energy, _ = filled(self._community, self._ledger, day, energy, self._anyone(day), spikes)
        return replace(energy, ids=read.ids)

    def _anyone(self, day: Day) -> Flags:
        if day.date not in self._anyone_read:
            self._anyone_read[day.date] = anyone_read(self._community, day, self._members(day))
        return self._anyone_read[day.date]

    def _members(self, day: Day) -> Iterator[Energy]:
        members = self._community.members_on(day.date)
        for first in range(0, len(members), METERS_AT_ONCE):
            meters = {each.id: each.meter_on(day.date) for each in members[first : first + METERS_AT_ONCE]}
            energy = read_energy(self._ledger, list(meters.values()), day.start, day.end)
            yield without_spikes(self._community, self._ledger, day, by_owner(energy, meters))[0]
