"""The study of shared storage, set up from a configuration, on a typical day of each season."""

from collections.abc import Sequence
from datetime import date, datetime
from functools import partial
from importlib.resources import files
from typing import cast
from zoneinfo import ZoneInfo

from commonwatt.executor import Executor
from commonwatt.markets.shared_storage import SharedStorageMarket
from commonwatt.markets.shared_storage.study import study_day
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt_adapters.cli.compare.options import NO_FEED, CompareOptions, days_in_file, study_limits
from commonwatt_adapters.cli.screen import with_progress
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.studies.report import Comparison
from commonwatt_adapters.studies.shared_storage import compared

# In the north, from December on: the paper's days, and one half a year from its autumn day.
TYPICAL = {"winter": (12, 31), "spring": (4, 2), "summer": (8, 6), "autumn": (10, 2)}
YEAR_DAYS = 365


def compare(config: Config, wishes: CompareOptions, executor: Executor) -> Comparison:
    wishes.sweep_only("shared_storage")
    _, days, _ = days_in_file(config, wishes, YEAR_DAYS)
    chosen = typical_days(days, is_southern(config.community.timezone))
    notes = []
    if lacking := [season for season in ("summer", "autumn", "winter") if season not in chosen]:
        notes.append(f"These days have no {' or '.join(lacking)} day.")
    if holed := [str(facts.day.date) for facts in chosen.values() if _gaps(facts)]:
        notes.append(f"Readings are missing on {', '.join(holed)}, and count as no energy.")
    if any(tariff.import_price.feed or tariff.export_price.feed for tariff in config.tariff):
        notes.append(NO_FEED)
    study = partial(study_day, cast(SharedStorageMarket, config.mechanism), study_limits(config))
    studied = with_progress(executor(study, list(chosen.values())), "Scenarios and solvers", len(chosen))
    return compared(config, dict(zip(chosen, studied, strict=True)), notes)


def typical_days(days: Sequence[Facts], southern: bool) -> dict[str, Facts]:
    """Of each season's best metered days, the nearest to the paper's. Spring may stand in for autumn."""
    half_years, seasons = int(southern), list(TYPICAL)

    def season_of(day: date) -> str:
        return seasons[(day.month // 3 + 2 * half_years) % 4]

    def rank(facts: Facts) -> tuple[int, int]:
        day = facts.day.date
        typical = date(day.year, *TYPICAL[season_of(day)])
        apart = ((day - typical).days + half_years * (YEAR_DAYS // 2)) % YEAR_DAYS
        return _gaps(facts), min(apart, YEAR_DAYS - apart)

    best = {season_of(facts.day.date): facts for facts in sorted(days, key=rank, reverse=True)}
    wanted = "summer", "autumn" if "autumn" in best else "spring", "winter"
    return {season: best[season] for season in wanted if season in best}


def is_southern(zone: str) -> bool:
    """By the latitude of the zone's city; for a name that has none, by summer time in January."""
    for line in files("tzdata").joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8").splitlines():
        if (cells := line.split("\t"))[2:3] == [zone]:
            return cells[1].startswith("-")
    january, july = (datetime(2025, month, 15, tzinfo=ZoneInfo(zone)).utcoffset() for month in (1, 7))
    return january is not None and july is not None and january > july


def _gaps(facts: Facts) -> int:
    """A meter that is silent all day counts too."""
    return int((facts.connections.quality <= Quality.PARTIAL).sum())
