"""A bench on which a flat changes hands, and ways to send and to import whole days."""

import numpy as np

from commonwatt.calendar import Month, iso
from commonwatt.metering.readings import readings
from commonwatt.operations.archive import Archive
from commonwatt.operations.energy.runs import read_energy
from commonwatt.operations.month_end import close_month
from commonwatt.operations.review.holds import readings_in, still_held
from tests.bench import Bench

HANDOVER = [
    {"id": "ash", "meter": "flat", "left": "2025-06-30"},
    {"id": "birch", "meter": "flat", "joined": "2025-07-01", "assets": [{"kind": "pv", "peak_kw": 5}]},
]


class Flats(Bench):
    def at(self, now):
        self.clock.instant = self.instant(now)

    def send(self, meter, start, kwh, minutes=60, key="import_kwh", **flags):
        first = self.instant(start)
        items = [
            {"start": iso(first + 60 * minutes * n), "minutes": minutes, key: x} for n, x in enumerate(kwh)
        ]
        self.hear(f"meter/{meter}", items, **flags)

    def count(self, meter, start, kwh, minutes=60, **flags):
        first = self.instant(start)
        items = [{"time": iso(first + 60 * minutes * n), "import_total_kwh": x} for n, x in enumerate(kwh)]
        self.hear(f"meter/{meter}", items, **flags)

    def file(self, meter, start, kwh, minutes=60):
        starts = self.instant(start) + 60 * minutes * np.arange(len(kwh))
        mwh = np.rint(np.array(kwh) * 1e6)
        self.ledger.store({meter: readings(starts, 60 * minutes, mwh, 0, from_file=True)})

    def kwh(self, meter, start, end):
        return (
            read_energy(self.ledger, [meter], self.instant(start), self.instant(end)).import_mwh.sum() / 1e6
        )

    def close(self, month):
        return close_month(Archive(self.settings, self.ledger), Month.parse(month), self.clock.now())

    def held(self):
        """Return the reason and the number of readings of each hold."""
        return [(entry.record.reason, len(readings_in(entry.record))) for entry in still_held(self.ledger)]
