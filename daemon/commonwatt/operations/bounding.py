"""Prices, plans and dispatches rest on a day's facts with members' claims bounded."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from commonwatt.arrays import first_known
from commonwatt.assets.equipment import Equipment
from commonwatt.assets.solar.state import standard_output_kw
from commonwatt.calendar import Day
from commonwatt.community.members import Member
from commonwatt.forecasting.bounds import HEADING, Bounded, Changes, ClaimFilter, Claims, with_changes
from commonwatt.forecasting.reach import UNRATED_KW, Peaks, rated_kw, reach_of
from commonwatt.metering.energy import Energy
from commonwatt.metering.facts import Facts
from commonwatt.operations.archive import Archive
from commonwatt.operations.records import ReadingsStored
from commonwatt.schema import Floats
from commonwatt.solver.outcome import Outcome

MEMBERS_AT_ONCE = 500
# Today and tomorrow.
REMEMBERED_DAYS = 2


class _Read(NamedTuple):
    peaks: Peaks = Peaks(is_measured=False)
    version: int = 0
    """The last entry with readings of the weeks in which the peaks were found."""


class Bounding:
    """A meter's history is read only for a member who would be bounded without it."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self._filters = archive, dict[tuple[str, ...], ClaimFilter]()
        self._read: dict[date, dict[str, _Read]] = {}

    def outlook(self, facts: Facts, usual: Mapping[str, Floats], now: int) -> Bounded:
        """Return the day as it looks from slot `now`, with notes on what was bounded."""
        read = self._read.setdefault(facts.day.date, {})
        if len(self._read) > REMEMBERED_DAYS:
            del self._read[next(iter(self._read))]

        def changes(member: Member, today: Peaks) -> Changes:
            peaks = Peaks._make(map(max, read.get(member.id, _Read()).peaks, today))
            return Claims(facts, member, reach_of(member, peaks), now).bounded(usual)

        doubted = [member for member in self._filter(facts).doubted(facts, usual) if changes(member, Peaks())]
        if doubted:
            self._renew(read, doubted, self._archive.weeks_before(facts.day))
        found = {m.id: changes(m, Peaks.of(*_shown_kw(facts.day, facts.energy, m))) for m in doubted}
        return with_changes(facts, usual, now, found)

    def _filter(self, facts: Facts) -> ClaimFilter:
        """Return the filter for a day's ratings, which change only with the assets that are installed."""
        dated = tuple(each.id for each in facts.equipment if each.is_dated)
        if dated not in self._filters:
            self._filters[dated] = ClaimFilter(facts.households)
        return self._filters[dated]

    def _renew(self, read: dict[str, _Read], members: Sequence[Member], days: Sequence[Day]) -> None:
        """Readings that come late, as from an imported file, lift a bound at once."""
        version = self._archive.ledger.latest_id(ReadingsStored, days[0].start, days[-1].end)
        stale = [member for member in members if read.get(member.id, _Read()).version != version]
        for first in range(0, len(stale), MEMBERS_AT_ONCE):
            for name, peaks in self._peaks(stale[first : first + MEMBERS_AT_ONCE], days).items():
                read[name] = _Read(peaks, version)

    def _peaks(self, members: Sequence[Member], days: Sequence[Day]) -> dict[str, Peaks]:
        names = [m.id for m in members] + [plant.id for m in members for plant in _plants(m)]
        shown = defaultdict(list)
        for each in self._archive.reader.read(days, of=names):
            for member in members:
                shown[member.id].append(_shown_kw(each.day, each.energy, member.on(each.day.date)))
        return {name: Peaks.of(*np.hstack(by_day)) for name, by_day in shown.items()}


def bounds_noted(outcome: Outcome) -> list[str]:
    """Return the notes of a plan, a draft or a dispatch that say whose claims were bounded."""
    return [note for note in outcome.notes if note.startswith(HEADING)]


def _plants(member: Member) -> list[Equipment]:
    return [asset for asset in member.assets if asset.is_weather_driven]


def _shown_kw(day: Day, energy: Energy, member: Member) -> Floats:
    """Return a row for the connection's power, and one for what the listed plants credibly made."""
    made = np.zeros(day.slots)
    for plant in _plants(member):
        standard_kw = standard_output_kw(day, plant.rated_kw, follows_sun=plant.follows_sun)
        kw = first_known(-energy.kw(plant.id), standard_kw)
        made += kw.clip(0, rated_kw(plant) or UNRATED_KW)
    return np.array([energy.kw(member.id), made])
