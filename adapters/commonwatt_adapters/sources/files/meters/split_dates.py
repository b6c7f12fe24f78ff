"""This module joins columns for year, month and day into dates, before the table is looked for."""

from collections.abc import Iterator
from itertools import chain, islice

from commonwatt_adapters.sources.files.meters.columns import cleaned
from commonwatt_adapters.sources.files.meters.time_cells import is_dated
from commonwatt_adapters.sources.files.meters.words import folded

YEAR = "year yyyy jahr jaar annee an ano anno ar aar vuosi rok"
MONTH = "month monat maand mois mes mese maned manad kuukausi miesiac mesic"
DAY = "day tag dag jour dia giorno paiva dzien den"
HOUR = "hour stunde uur heure hora ora time timme tunti godzina hodina"
MINUTE = "minute min minuut minuto minut minutt minuutti minuta"


def with_whole_dates(rows: Iterator[list[str]], searched: int) -> Iterator[list[str]]:
    """Return the rows with the date in the year's cell, the time in the hour's, and the other parts blank."""
    head = list(islice(rows, searched))
    for n, row in enumerate(head):
        names = [folded(cleaned(cell)) for cell in row[:30]]
        year, month, day, hour, minute = (
            next((at for at, name in enumerate(names) if name in part.split()), None)
            for part in (YEAR, MONTH, DAY, HOUR, MINUTE)
        )
        if year is None or month is None or day is None:
            continue
        if any(is_dated(cleaned(cell)) for below in head[n + 1 : n + 4] for cell in below[:30]):
            break
        body: Iterator[list[str]] = (_joined(r, "-", year, month, day) for r in chain(head[n + 1 :], rows))
        row[year] = "date"
        if hour is not None and minute is not None:
            body = (_joined(r, ":", hour, minute) for r in body)
        return chain(head[: n + 1], body)
    return chain(head, rows)


def _joined(row: list[str], mark: str, first: int, *rest: int) -> list[str]:
    parts = [cleaned(row[n]) if n < len(row) else "" for n in (first, *rest)]
    if all(parts):
        row[first] = mark.join(part.zfill(2) for part in parts)
        for n in rest:
            row[n] = ""
    return row
