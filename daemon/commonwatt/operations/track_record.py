"""Forecasts are recorded at the gate, scored when the day is over, and their scores summed over days."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from commonwatt.by_id import SeriesTable, stacked
from commonwatt.calendar import Day
from commonwatt.forecasting.forecast import with_standard_profiles
from commonwatt.forecasting.outlook import Outlook
from commonwatt.forecasting.scores import Scores, Source, added_up, score_day
from commonwatt.operations.archive import Archive
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import ForecastsMade, ForecastsScored
from commonwatt.schema import Floats


@dataclass(frozen=True)
class TrackRecord:
    days: list[date]
    """The days that had something to score."""
    by_id: Scores
    summed: Scores


def forecasts_made(
    outlook: Outlook, own: Mapping[str, Floats], average: Mapping[str, Floats]
) -> ForecastsMade:
    """Return the record of a day's forecasts, without the slots that were over when it was planned."""
    facts = outlook.facts
    sources: dict[Source, SeriesTable] = {
        "own": with_standard_profiles(facts, own),
        "average": with_standard_profiles(facts, average),
        "external": SeriesTable(
            ids := tuple(facts.received_kw), stacked(facts.received_kw, ids, facts.day.slots)
        ),
    }
    ahead = np.arange(facts.day.slots) >= outlook.elapsed
    kw = {
        source: SeriesTable(by_id.ids, np.where(ahead, by_id.numbers, np.nan)).rounded()
        for source, by_id in sources.items()
    }
    return ForecastsMade(start=facts.day.start, end=facts.day.end, kw=kw)


def score_forecasts(archive: Archive, day: Day) -> None:
    """Score a day's forecasts, and append the scores only if they differ from its last ones."""
    made = archive.ledger.latest(ForecastsMade, day.start, day.end)
    if made is None or (made.record.start, made.record.end) != (day.start, day.end):
        return
    by_id, summed = score_day(archive.facts(day), made.record.kw)
    last = archive.ledger.latest(ForecastsScored, day.start, day.end)
    if (by_id, summed) != ((last.record.by_id, last.record.summed) if last else ({}, {})):
        archive.ledger.append(
            ForecastsScored(start=day.start, end=day.end, day=day.date, by_id=by_id, summed=summed)
        )


def track_record(ledger: Ledger, start: int, end: int) -> TrackRecord:
    newest = {entry.record.day: entry.record for entry in ledger.find(ForecastsScored, start, end)}
    days = sorted(day for day, record in newest.items() if record.by_id)
    return TrackRecord(
        days, added_up(newest[day].by_id for day in days), added_up(newest[day].summed for day in days)
    )
