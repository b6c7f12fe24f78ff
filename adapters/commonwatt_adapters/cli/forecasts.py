"""`commonwatt forecasts` shows how good the forecasts of the last days were."""

from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

from commonwatt.forecasting.scores import Score, Scores, Source
from commonwatt.operations.track_record import TrackRecord, track_record
from commonwatt.words import count, figure
from commonwatt_adapters.cli.screen import print_json, print_table, say
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import existing_ledger
from commonwatt_adapters.offline.community import load_config

COLUMNS: dict[Source, str] = {
    "own": "Commonwatt",
    "average": "Ten-day average",
    "external": "External",
    "own_alongside": "Commonwatt then",
}
# Over fewer days than this, one day's weather decides which forecast looks better.
TELLING_DAYS = 14


def show_track_record(path: Path, days: int, *, as_json: bool) -> None:
    """Print the errors of the forecasts for the last `days` whole days."""
    config, clock = load_config(path), SystemClock()
    today = config.calendar.day_at(clock.now())
    first = today.date - timedelta(days=days)
    last = today.date - timedelta(days=1)
    with existing_ledger(config.ledger_place, clock) as ledger:
        record = track_record(ledger, config.calendar.day(first).start, today.start)
    if as_json:
        span = {"from": str(first), "to": str(last), "days": len(record.days)}
        print_json(span | {"community": _json(record.summed), "ids": _json(record.by_id)})
    elif record.days:
        scored = count(len(record.days), "day")
        say(f"{config.community.id}, {record.days[0]} to {record.days[-1]}: {scored} scored")
        _print(record)
    else:
        say(
            f"No forecast has been scored from {first} to {last}. The running service scores a day a "
            "quarter-hour after it ends, if it planned that day and has readings of an hour or shorter."
        )


def _json(scores: Scores) -> dict[str, Any]:
    def fields(score: Score) -> dict[str, float | None]:
        values = score.model_dump() | {"relative_error": score.relative_error}
        return {name: None if value is None else round(value, 6) for name, value in values.items()}

    return {name: {source: fields(s) for source, s in each.items()} for name, each in sorted(scores.items())}


def _print(record: TrackRecord) -> None:
    rows = {f"All {family}": scores for family, scores in sorted(record.summed.items())}
    rows |= dict(sorted(record.by_id.items()))
    sources = [source for source in COLUMNS if any(source in scores for scores in rows.values())]
    table = [["", "Measured kWh", *(COLUMNS[source] for source in sources)]]
    for name, scores in rows.items():
        measured = max(score.actual_kwh for score in scores.values())
        table.append([name, figure(measured, 1), *(_percent(scores.get(source)) for source in sources)])
    print_table(table)
    say()
    say(
        "Each figure is the error of the forecast made the day before, so lower is better. At 20 %, a "
        "typical quarter-hour was off by a fifth of the mean power. One home is much harder to forecast "
        "than all together."
    )
    if "external" in sources:
        say(
            "External is the forecast that was sent in, and plans use it where there is one. Compare it with "
            "the last column, which is Commonwatt's own forecast for just the same quarter-hours."
        )
    for family, scores in sorted(record.summed.items()):
        say(f"All {family}: {_verdict(scores)}")
    if len(record.days) < TELLING_DAYS:
        say(f"With fewer than {TELLING_DAYS} days, these differences may be chance.")


def _percent(score: Score | None) -> str:
    error = score.relative_error if score else None
    return "-" if error is None else f"{figure(100 * error, 1)} %"


def _verdict(scores: Mapping[Source, Score]) -> str:
    pairs: list[tuple[str, Source, Source, str]] = [
        ("Commonwatt", "own", "average", "the ten-day average"),
        ("The external forecast", "external", "own_alongside", "Commonwatt"),
    ]
    return " ".join(
        f"{name} {_compared(scores[one].error_kwh, scores[other].error_kwh)} {rival}."
        for name, one, other, rival in pairs
        if one in scores and other in scores
    )


def _compared(error: float, other: float) -> str:
    if abs(error - other) <= 0.01 * max(error, other):
        return "was as good as"
    if not other:
        return "was worse than"
    return f"had {abs(error / other - 1) * 100:.0f} % {'less' if error < other else 'more'} error than"
