"""How sound a month's readings are, member by member."""

from dataclasses import dataclass, field

import numpy as np

from commonwatt.calendar import Day
from commonwatt.metering.energy import Quality
from commonwatt.metering.leaps import Finding
from commonwatt.operations.archive import Archive
from commonwatt.operations.billing import Progress
from commonwatt.operations.energy.gaps import is_billed
from commonwatt.operations.energy.leaps import leaps_of


@dataclass
class Soundness:
    meter: str
    is_expected: bool
    """False for an asset, which need not have a meter."""
    measured_slots: int = 0
    estimated_slots: int = 0
    missing_slots: int = 0
    kwh: float = 0.0
    estimated_kwh: float = 0.0
    measured_until: int | None = None
    due_until: int = 0
    spikes: list[tuple[int, float]] = field(default_factory=list)
    """The start and the kW of each quarter-hour in quarantine."""
    leaps: list[tuple[str, Finding]] = field(default_factory=list)
    """The leaps among those, each with its meter."""
    max_age_seconds: float = 0.0

    @property
    def estimated_share(self) -> float:
        return self.estimated_kwh / self.kwh if self.kwh else 0.0

    @property
    def is_silent(self) -> bool:
        """At the end of the days, or of the membership."""
        return self.measured_until is None or self.due_until - self.measured_until > self.max_age_seconds


def soundness(
    archive: Archive, days: list[Day], now: float, progress: Progress = iter
) -> dict[str, Soundness]:
    """By id, for all that is billed and any asset that had a spike."""
    settings, found = archive.settings, dict[str, Soundness]()
    doubted: dict[tuple[str, str], tuple[int, int]] = {}
    for day, facts in zip(progress(days), archive.billed_facts(days), strict=True):
        over = min(max(day.slot(now), 0), day.slots)
        energy, meters = facts.energy.during(slice(over)), settings.meters_on(day.date)
        for name, quality, kwh in zip(
            energy.ids, energy.quality, energy.import_kwh + energy.export_kwh, strict=True
        ):
            owner, spikes = settings.by_id[name], facts.quarantined_kw.get(name, np.empty(0))
            if not is_billed(owner, day) and not len(spikes):
                continue
            each = found.setdefault(name, Soundness(meters[name], is_billed(owner, day)))
            measured, estimated = np.flatnonzero(quality > Quality.ESTIMATED), quality == Quality.ESTIMATED
            each.meter, each.due_until = meters[name], day.instant(over)
            each.max_age_seconds = 60 * (owner.max_age_minutes or settings.timetable.max_age_minutes)
            each.measured_slots += len(measured)
            each.estimated_slots += int(estimated.sum())
            each.missing_slots += int((quality <= Quality.PARTIAL).sum())
            each.kwh += float(kwh.sum())
            each.estimated_kwh += float(kwh[estimated].sum())
            each.measured_until = day.instant(int(measured[-1]) + 1) if len(measured) else each.measured_until
            each.spikes += [(day.instant(int(n)), float(spikes[n])) for n in np.flatnonzero(spikes > 0)]
            if len(spikes):
                doubted[name, meters[name]] = doubted.get((name, meters[name]), (day.start,))[0], day.end
    for (name, meter), (start, end) in doubted.items():
        leaps = leaps_of(settings, archive.ledger, [meter], start, end).get(meter, [])
        found[name].leaps += [(meter, leap) for leap in leaps]
    return found
