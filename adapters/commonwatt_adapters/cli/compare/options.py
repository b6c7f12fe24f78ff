"""What the user asked to compare, and the days of the meter file that this means."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.schema import Refused
from commonwatt.solver.outcome import Limits
from commonwatt.words import count, some_of
from commonwatt_adapters.cli.meter_files import recorded
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.simulation.recorded import Recorded
from commonwatt_adapters.sources.files.meters.hints import Hints

NO_FEED = "A meter file has no price feed, so the tariff's own prices are used."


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

    def sweep_only(self, market: str, *flags: str) -> None:
        for flag, given in self.sweeps.items():
            if given is not None and flag not in flags:
                raise Refused(f"{flag} is for the study of another market, and this is a {market} market")

    def swept(self, days: int, usually: int) -> list[int]:
        """Which of so many days are swept. They are spaced evenly."""
        most = usually if self.sweep_days is None else self.sweep_days
        return sorted({round(n) for n in np.linspace(0, days - 1, min(most, days))})

    def axis(self, flag: str, usual: Sequence[float]) -> list[float]:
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


def study_limits(config: Config) -> Limits:
    """A study makes hundreds of plans, and the last hundredth of a proof can take longer than all of them."""
    quick = Limits(gap=0.001, time_limit_seconds=max(5, len(config.members) / 3))
    return config.solver if "solver" in config.model_fields_set else quick


def days_in_file(
    config: Config, wishes: CompareOptions, usually: int = 7
) -> tuple[Recorded, list[Facts], list[str]]:
    """The file, those of the days asked for that have readings, and notes on them."""
    file = recorded(config, wishes.file, wishes.hints)
    days = [file.facts(day) for day in file.days(*span(*file.whole_days(), wishes, usually))]
    return file, [facts for facts in days if facts.connections.quality.any()], list(_about_the_data(days))


def span(earliest: date, latest: date, wishes: CompareOptions, days: int = 7) -> tuple[date, date]:
    """So many days, unless both ends are given; with neither, the file's last."""
    length = timedelta(days=days - 1)
    if wishes.first:
        return wishes.first, wishes.last or max(min(wishes.first, latest - length) + length, wishes.first)
    last = wishes.last or latest
    return min(max(last, earliest + length) - length, last), last


def _about_the_data(days: Sequence[Facts]) -> Iterator[str]:
    if empty := [str(facts.day.date) for facts in days if not facts.connections.quality.any()]:
        yield f"Left out, for want of readings: {some_of(empty)}."
    meters = [facts.connections for facts in days if facts.connections.quality.any()]
    if gaps := sum(int((each.quality <= Quality.PARTIAL).sum()) for each in meters):
        yield f"Readings are missing for {count(gaps, 'quarter-hour')} of members, which count as no energy."
    if any((each.quality == Quality.SPREAD).any() for each in meters):
        yield "Readings longer than an hour are spread evenly, which hides when energy was used."
    tariffs = [facts.community.tariff_on(facts.day.date) for facts in days]
    if any(tariff.import_price.feed or tariff.export_price.feed for tariff in tariffs):
        yield NO_FEED
