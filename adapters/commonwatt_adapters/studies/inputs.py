"""Every study starts from the same inputs: the flags of `compare`, and the days of a meter file."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from commonwatt.executor import Executor, Result, Task
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.schema import Refused
from commonwatt.solver.outcome import Limits
from commonwatt.tariffs.tariff import Tariff
from commonwatt.words import count, some_of
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.simulation.recorded import Recorded
from commonwatt_adapters.sources.files.meters.hints import Hints

NO_FEED = "A meter file has no price feed, so the tariff's own prices are used."
WEEK_DAYS, YEAR_DAYS = 7, 365


@dataclass(frozen=True)
class CompareOptions:
    file: Path
    hints: Hints
    first: date | None
    last: date | None
    sweeps: dict[str, str | None]
    """By flag, the values to sweep as they were typed."""
    sweep_days: int | None
    report: Path

    def date_range(self, earliest: date, latest: date, default_days: int = WEEK_DAYS) -> tuple[date, date]:
        """Return the first and last day to study. With neither flag, these are the data's last days."""
        length = timedelta(days=default_days - 1)
        if self.first:
            return self.first, self.last or max(min(self.first, latest - length) + length, self.first)
        last = self.last or latest
        return min(max(last, earliest + length) - length, last), last

    def swept_indices(self, day_count: int, default: int) -> list[int]:
        """Return the positions of the days to sweep, evenly spaced among the studied days."""
        most = default if self.sweep_days is None else self.sweep_days
        return sorted({round(n) for n in np.linspace(0, day_count - 1, min(most, day_count))})

    def sweep_values(self, flag: str, usual: Sequence[float]) -> list[float]:
        """Return the values that a flag lists, or the usual ones if it was left out."""
        given = self.sweeps[flag]
        if given is None:
            return [float(f"{value:.6g}") for value in usual]
        try:
            values = sorted({float(part) for part in given.split(",")})
        except ValueError:
            values = []
        if not values or not all(math.isfinite(value) and 0 < value <= 1e6 for value in values):
            example = ",".join(f"{value:g}" for value in usual[1:3])
            raise Refused(
                f"{flag} is {given!r}; write numbers above 0 with commas between, such as {example}"
            )
        return values


class RecordedDays(NamedTuple):
    file: Recorded
    days: list[Facts]
    """Those of the requested days that have readings."""
    notes: list[str]
    """Sentences on what the readings lack."""


@dataclass(frozen=True)
class StudyContext:
    """A study is given its inputs, and the means to spread its work and to show progress."""

    config: Config
    options: CompareOptions
    read_file: Callable[[], Recorded]
    executor: Executor
    progress: Callable[[Iterator[Any], str, int], Iterable[Any]]
    """Passes results on as they come, given a label and their number."""

    @property
    def limits(self) -> Limits:
        """Stop early unless configured otherwise, as the end of one proof can outlast hundreds of plans."""
        quick = Limits(gap=0.001, time_limit_seconds=max(5, len(self.config.members) / 3))
        return self.config.solver if "solver" in self.config.model_fields_set else quick

    def refuse_sweeps_except(self, *flags: str) -> None:
        for flag, given in self.options.sweeps.items():
            if given is not None and flag not in flags:
                kind = self.config.mechanism.kind
                raise Refused(f"{flag} is for the study of another market, and this is a {kind} market")

    def recorded_days(self, default_days: int = WEEK_DAYS) -> RecordedDays:
        file = self.read_file()
        first, last = self.options.date_range(*file.whole_days(), default_days)
        days = [file.facts(day) for day in file.days(first, last)]
        metered = [facts for facts in days if facts.connections.quality.any()]
        return RecordedDays(file, metered, list(_notes_on(days)))

    def compute(self, label: str, work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
        """Run the tasks on the workers, and show their progress under a label."""
        return list(self.progress(self.executor(work, tasks), label, len(tasks)))


def missing_quarter_hours(facts: Facts) -> int:
    """Count the members' quarter-hours that lack readings, also of a meter that is silent all day."""
    return int((facts.connections.quality <= Quality.PARTIAL).sum())


def feed_notes(tariffs: Iterable[Tariff]) -> list[str]:
    """Return a note if one of these tariffs takes its prices from a feed, which no meter file has."""
    return [NO_FEED] if any(tariff.follows_a_feed for tariff in tariffs) else []


def _notes_on(days: Sequence[Facts]) -> Iterator[str]:
    if empty := [str(facts.day.date) for facts in days if not facts.connections.quality.any()]:
        yield f"Left out, for want of readings: {some_of(empty)}."
    metered = [facts for facts in days if facts.connections.quality.any()]
    if gaps := sum(map(missing_quarter_hours, metered)):
        yield f"Readings are missing for {count(gaps, 'quarter-hour')} of members, which count as no energy."
    if any((facts.connections.quality == Quality.SPREAD).any() for facts in metered):
        yield "Readings longer than an hour are spread evenly, which hides when energy was used."
    yield from feed_notes(facts.community.tariff_on(facts.day.date) for facts in days)
