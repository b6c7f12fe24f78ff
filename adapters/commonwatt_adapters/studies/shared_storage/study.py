"""The shared storage study runs on a typical day of each season in a meter file."""

from collections.abc import Sequence
from datetime import date, datetime
from functools import partial
from importlib.resources import files
from typing import cast
from zoneinfo import ZoneInfo

from commonwatt.markets.shared_storage import SharedStorageMarket
from commonwatt.metering.facts import Facts
from commonwatt_adapters.studies.inputs import YEAR_DAYS, StudyContext, feed_notes, missing_quarter_hours
from commonwatt_adapters.studies.report import Comparison
from commonwatt_adapters.studies.shared_storage.computation import study_day
from commonwatt_adapters.studies.shared_storage.tables import comparison

# These are the paper's days for the northern seasons, and a spring day half a year from its autumn day.
TYPICAL = {"winter": (12, 31), "spring": (4, 2), "summer": (8, 6), "autumn": (10, 2)}


def compare_shared_storage(context: StudyContext) -> Comparison:
    context.refuse_sweeps_except()
    config, days = context.config, context.recorded_days(YEAR_DAYS).days
    chosen = typical_days(days, is_southern(config.community.timezone))
    notes = []
    if lacking := [season for season in ("summer", "autumn", "winter") if season not in chosen]:
        notes.append(f"These days have no {' or '.join(lacking)} day.")
    if holed := [str(facts.day.date) for facts in chosen.values() if missing_quarter_hours(facts)]:
        notes.append(f"Readings are missing on {', '.join(holed)}, and count as no energy.")
    study = partial(study_day, cast(SharedStorageMarket, config.mechanism), context.limits)
    studied = context.compute("Scenarios and solvers", study, list(chosen.values()))
    return comparison(config, dict(zip(chosen, studied, strict=True)), notes + feed_notes(config.tariff))


def typical_days(days: Sequence[Facts], southern: bool) -> dict[str, Facts]:
    """Choose each season's best metered day, nearest to the paper's. Spring may stand in for autumn."""
    half_years, seasons = int(southern), list(TYPICAL)

    def season_of(day: date) -> str:
        return seasons[(day.month // 3 + 2 * half_years) % 4]

    def rank(facts: Facts) -> tuple[int, int]:
        day = facts.day.date
        typical = date(day.year, *TYPICAL[season_of(day)])
        apart = ((day - typical).days + half_years * (YEAR_DAYS // 2)) % YEAR_DAYS
        return missing_quarter_hours(facts), min(apart, YEAR_DAYS - apart)

    best = {season_of(facts.day.date): facts for facts in sorted(days, key=rank, reverse=True)}
    wanted = "summer", "autumn" if "autumn" in best else "spring", "winter"
    return {season: best[season] for season in wanted if season in best}


def is_southern(zone: str) -> bool:
    """Tell the hemisphere by the latitude of the zone's city, or else by summer time in January."""
    for line in files("tzdata").joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8").splitlines():
        if (cells := line.split("\t"))[2:3] == [zone]:
            return cells[1].startswith("-")
    january, july = (datetime(2025, month, 15, tzinfo=ZoneInfo(zone)).utcoffset() for month in (1, 7))
    return january is not None and july is not None and january > july
