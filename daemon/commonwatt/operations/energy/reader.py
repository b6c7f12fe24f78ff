"""The reader takes each meter through three steps (read, quarantine, estimate) and sums for each owner.

While the caller is at one run of days, the workers unpack the next. Fetching the rows and adding up the
accounts stay in this process and take most of the time, so more than two workers gain little.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial
from itertools import chain
from typing import TypeVar

import numpy as np

from commonwatt.calendar import Day
from commonwatt.community.community import Community
from commonwatt.community.meters import days_of_change
from commonwatt.executor import Executor, run_serially
from commonwatt.metering.bulk.columns import Window
from commonwatt.metering.energy import Energy
from commonwatt.metering.meter_rows import MeterRows
from commonwatt.metering.spikes import with_gaps
from commonwatt.operations.energy.gaps import estimate_gaps
from commonwatt.operations.energy.quarantine import implausible_slots
from commonwatt.operations.energy.runs import EnergyRun, read_soc
from commonwatt.operations.ports import Ledger
from commonwatt.schema import Flags, Floats

# A run of days is held at 900 bytes for each meter and day, and two runs at a time.
METER_DAYS_IN_A_RUN = 350_000
# A meter that is irregular on one day is read by the general method on all days of its run.
LONGEST_RUN, LONGEST_RUN_OF_ONE_METER = 8, 31
# Fewer meter-days than this are read in the time that it takes to start a worker.
WORTH_WORKERS = 100_000
MEMBERS_AT_ONCE = 100
METER_ROWS_REMEMBERED = 40

T = TypeVar("T")


@dataclass(frozen=True)
class MeteredDay:
    day: Day
    rows: MeterRows
    by_meter: Energy
    """The validated energy of each of `rows`."""
    quarantined_by_row: Mapping[int, Floats]
    """The kW that `by_meter` leaves out, and NaN in other slots; only for the rows that have any."""
    soc: Mapping[str, Floats]
    """The charge of each store, as in `Facts`."""

    @cached_property
    def energy(self) -> Energy:
        """Return the energy by member, asset and plant."""
        return self.rows.summed(self.by_meter)

    @property
    def quarantined_kw(self) -> dict[str, Floats]:
        """Return the power in quarantine by member, asset and plant."""
        return self.rows.highest(self.quarantined_by_row)


class EnergyReader:
    """A reader gives days as bills, plans and pages take them. It belongs to one thread.

    One that estimates for only some meters notes when the others were read, so it is for a single task.
    """

    def __init__(self, community: Community, ledger: Ledger, executor: Executor = run_serially) -> None:
        self.community, self.ledger, self._executor = community, ledger, executor
        self._rows: dict[int, MeterRows] = {}
        self._any_member_read: dict[Day, Flags] = {}

    def read(
        self, days: Sequence[Day], *, of: Sequence[str] | None = None, estimate: bool = False
    ) -> Iterator[MeteredDay]:
        """Yield these days, for the members, assets and plant with the ids `of`, or else for all.

        Only a few days are in memory at a time, as a large community's are large. Estimates are for bills,
        and nothing is learned from them.
        """
        rows = {day: self.rows_on(day, of) for day in days}

        def finish(day: Day, read: Energy, executor: Executor) -> MeteredDay:
            soc = read_soc(self.ledger, self.store_meters(rows[day]), day.start, day.end)
            return self.validate(day, rows[day], read, soc, estimate=estimate, executor=executor)

        return self._in_runs(days, lambda day: rows[day].distinct_meters, finish)

    def meter_days(self, meter: str, days: Sequence[Day]) -> Iterator[tuple[Day, Energy]]:
        """Yield one meter's days as they are billed, whoever has the meter on each."""
        billed = partial(self.validate_meter, estimate=True)
        return self._in_runs(days, lambda _: [meter], lambda day, read, _: (day, billed(day, read)))

    def validate_meter(self, day: Day, read: Energy, *, estimate: bool = False) -> Energy:
        """Validate a day of one meter. One that the configuration does not list is left as it was read."""
        (meter,) = read.ids
        if (owner := self.community.meter_index.judged_as(meter, day.date)) is None:
            return read
        rows = MeterRows(day.date, (owner.id,), (owner,), (meter,))
        return self.validate(day, rows, read, {}, estimate=estimate).by_meter

    def validate(
        self,
        day: Day,
        rows: MeterRows,
        read: Energy,
        soc: Mapping[str, Floats],
        *,
        estimate: bool = False,
        executor: Executor = run_serially,
    ) -> MeteredDay:
        """Take a day through the steps after reading. `read` and `soc` are by meter, as measured."""
        read = read.of(rows.meters)
        wrong = implausible_slots(self.community, self.ledger, day, rows, read)
        kw = {row: np.where(slots, read.rows([row]).gross_kw[0], np.nan) for row, slots in wrong.items()}
        energy = with_gaps(read, wrong)
        if estimate:
            others = partial(self._read_by_any_member, day, rows, energy)
            energy, kw = estimate_gaps(self.community, self.ledger, day, rows, energy, kw, others, executor)
        unknown = np.full(day.slots + 1, np.nan)
        charge = {name: soc.get(meter or "", unknown) for name, meter in self._stores(rows).items()}
        return MeteredDay(day, rows, energy, kw, charge)

    def rows_on(self, day: Day, of: Sequence[str] | None = None) -> MeterRows:
        """Return the day's meters. The whole community's are one object until a date changes them."""
        if of is not None:
            return MeterRows.of((self.community.by_id[name] for name in of), day.date)
        if (period := bisect_right(self._days_of_change, day.date)) not in self._rows:
            if len(self._rows) == METER_ROWS_REMEMBERED:
                del self._rows[next(iter(self._rows))]
            self._rows[period] = MeterRows.of(self.community.by_id.values(), day.date)
        return self._rows[period]

    def store_meters(self, rows: MeterRows) -> list[str]:
        """Return those of the meters that report a charge."""
        return [meter for meter in self._stores(rows).values() if meter]

    def _stores(self, rows: MeterRows) -> dict[str, str | None]:
        """Return the meter of each store among the owners, or None for one outside its dates."""
        stores = self.community.stores
        return {each.id: rows.first_meters[each.id] for each in stores if each.id in rows.first_meters}

    @cached_property
    def _days_of_change(self) -> list[date]:
        return days_of_change(self.community.by_id.values())

    def _read_by_any_member(self, day: Day, rows: MeterRows, energy: Energy) -> Flags:
        """Return the slots in which any member's meter was read, which show that the readings go on."""
        if len(rows.ids) == len(self.community.by_id) and rows is self.rows_on(day):
            return rows.read_by_any_member(energy)
        if day not in self._any_member_read:
            read, members = np.zeros(day.slots, np.bool_), self.community.members_on(day.date)
            # The first members usually cover the day, which spares reading the rest.
            for first in range(0, len(members), MEMBERS_AT_ONCE):
                (some,) = self.read([day], of=[each.id for each in members[first : first + MEMBERS_AT_ONCE]])
                if (read := read | some.rows.read_by_any_member(some.by_meter)).all():
                    break
            self._any_member_read[day] = read
        return self._any_member_read[day]

    def _in_runs(
        self,
        days: Sequence[Day],
        meters_on: Callable[[Day], Sequence[str]],
        finish: Callable[[Day, Energy, Executor], T],
    ) -> Iterator[T]:
        """Read the days a run at a time, and yield what `finish` makes of each."""
        count = max([1, *(len(meters_on(day)) for day in days)])
        executor = self._executor if count * len(days) >= WORTH_WORKERS else run_serially
        longest = LONGEST_RUN if count > 1 else LONGEST_RUN_OF_ONE_METER
        runs = _consecutive(days, min(METER_DAYS_IN_A_RUN // count, longest))

        def begin(run: Sequence[Day]) -> EnergyRun:
            meters = dict.fromkeys(chain.from_iterable(map(meters_on, run)))
            window = Window(min(day.start for day in run), max(day.end for day in run))
            return EnergyRun(self.ledger, list(meters), window, executor)

        coming = map(begin, runs)
        ahead = next(coming, None)
        for run in runs:
            current, ahead = ahead, next(coming, None)
            assert current
            for done, day in enumerate(run):
                finished = finish(day, current.energy(day.start, day.end), executor)
                if ahead and executor is not run_serially:
                    # With a part for each day, workers are busy while the caller is, and free for the gaps.
                    ahead.fetch_ahead(1 / (len(run) - done))
                yield finished
                del finished


def _consecutive(days: Sequence[Day], longest: int) -> list[list[Day]]:
    """Divide days into runs in which they follow one another, forwards or backwards."""
    runs: list[list[Day]] = []
    for day in days:
        if runs and len(runs[-1]) < longest and abs((day.date - runs[-1][-1].date).days) == 1:
            runs[-1].append(day)
        else:
            runs.append([day])
    return runs
