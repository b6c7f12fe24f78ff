"""This report tells how sound a month's readings are, member by member."""

from dataclasses import dataclass, field

import numpy as np

from commonwatt.calendar import Day
from commonwatt.community.members import Member
from commonwatt.metering.energy import MWH_PER_KWH, Energy, Quality
from commonwatt.metering.leaps import Finding
from commonwatt.operations.archive import Archive
from commonwatt.operations.billing import Progress
from commonwatt.operations.energy.leaps import leaps_of
from commonwatt.operations.energy.reader import EnergyReader
from commonwatt.schema import Flags, Floats


@dataclass
class Soundness:
    meter: str
    """The meter on the last day, or the first of several."""
    is_expected: bool
    """False for an asset, which need not have a meter."""
    max_age_seconds: float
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
    points: dict[str, "Soundness"] = field(default_factory=dict)
    """The same for each meter of a member who lists `metering_points`."""

    @property
    def estimated_share(self) -> float:
        return self.estimated_kwh / self.kwh if self.kwh else 0.0

    @property
    def is_silent(self) -> bool:
        """Return whether the readings end too long before the days do, or before the meter is given up."""
        return self.measured_until is None or self.due_until - self.measured_until > self.max_age_seconds

    def add_day(self, day: Day, energy: Energy, estimates: tuple[Flags, Floats], row: int) -> None:
        """Count a row of `energy`, which has the slots of the day that are over, and of its estimates."""
        quality, mwh = energy.quality[row], energy.import_mwh[row] + energy.export_mwh[row]
        measured = np.flatnonzero(quality > Quality.ESTIMATED.value)
        self.due_until = day.instant(len(quality))
        self.measured_slots += len(measured)
        self.estimated_slots += int(estimates[0][row].sum())
        self.missing_slots += int((quality <= Quality.PARTIAL.value).sum())
        self.kwh += int(mwh.sum()) / MWH_PER_KWH
        self.estimated_kwh += float(estimates[1][row])
        self.measured_until = day.instant(int(measured[-1]) + 1) if len(measured) else self.measured_until

    def add_spikes(self, day: Day, kw: Floats | None) -> None:
        if kw is not None:
            self.spikes += [(day.instant(slot), float(kw[slot])) for slot in np.flatnonzero(kw > 0).tolist()]


def soundness(
    archive: Archive, days: list[Day], now: float, progress: Progress = iter
) -> dict[str, Soundness]:
    """Return a report by id, for all that is billed and for any asset that had a spike."""
    settings, found = archive.settings, dict[str, Soundness]()
    doubted: dict[tuple[str, str], tuple[int, int]] = {}
    read = EnergyReader(settings, archive.ledger, archive.executor).read(days, estimate=True)
    for day, metered in zip(progress(days), read, strict=True):
        rows, over = metered.rows, slice(min(max(day.slot(now), 0), day.slots))
        energy, by_meter = metered.energy.during(over), metered.by_meter.during(over)
        summed, apart = (energy, energy.estimates()), (by_meter, by_meter.estimates())
        quarantined_kw = metered.quarantined_kw
        for row, (owner, meter) in enumerate(zip(rows.owners, rows.meters, strict=True)):
            is_billed, spikes = bool(rows.is_billed[row]), metered.quarantined_by_row.get(row)
            if not is_billed and owner.id not in quarantined_kw:
                continue
            max_age = 60 * (owner.max_age_minutes or settings.timetable.max_age_minutes)
            each = found.setdefault(owner.id, Soundness(meter, is_billed, max_age))
            if meter == rows.first_meters[owner.id]:
                each.meter, each.is_expected = meter, each.is_expected or is_billed
                each.add_day(day, *summed, rows.places[row])
                each.add_spikes(day, quarantined_kw.get(owner.id))
            if isinstance(owner, Member) and owner.metering_points:
                point = each.points.setdefault(meter, Soundness(meter, is_billed, max_age))
                point.add_day(day, *apart, row)
                point.add_spikes(day, spikes)
            if spikes is not None:
                doubted[owner.id, meter] = doubted.get((owner.id, meter), (day.start,))[0], day.end
    for (name, meter), (start, end) in doubted.items():
        leaps = leaps_of(settings, archive.ledger, [meter], start, end).get(meter, [])
        for each in filter(None, (found[name], found[name].points.get(meter))):
            each.leaps += [(meter, leap) for leap in leaps]
    return found
