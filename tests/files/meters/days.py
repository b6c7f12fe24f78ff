"""One day of a home, for tests to write down as different utilities would."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

VIENNA = ZoneInfo("Europe/Vienna")


class Hour:
    """Hour `n` of the day draws 0.25, 0.5 or 0.75 kWh in turn. Every fourth feeds in 0.125."""

    def __init__(self, midnight, n):
        self.n, self.instant = n, midnight + 3600 * n
        self.start, self.end = (datetime.fromtimestamp(self.instant + s, VIENNA) for s in (0, 3600))
        self.utc = datetime.fromtimestamp(self.instant, ZoneInfo("UTC"))
        self.drawn, self.fed = 0.25 * (1 + n % 3), 0.125 * (n % 4 == 1)
        self.drawn_so_far = 5000 + sum(0.25 * (1 + k % 3) for k in range(n))
        self.fed_so_far = 700 + sum(0.125 * (k % 4 == 1) for k in range(n))
        self.d, self.f = (f"{kwh:.3f}".replace(".", ",") for kwh in (self.drawn, self.fed))
        self.wh, self.fed_wh = round(1000 * self.drawn), round(1000 * self.fed)


def hours(day="2024-06-13", more=0):
    midnight = datetime.fromisoformat(day).replace(tzinfo=VIENNA)
    first, last = int(midnight.timestamp()), int((midnight + timedelta(days=1)).timestamp())
    return [Hour(first, n) for n in range((last - first) // 3600 + more)]


def written(head, row, day="2024-06-13", more=0):
    return head + "\n" + "".join(row(hour) + "\n" for hour in hours(day, more))


def energy(history):
    """Start, seconds and mWh in both directions, with -1 for a direction that the file lacks."""
    columns = history.start, history.seconds, history.import_mwh, history.export_mwh
    return list(zip(*(column.tolist() for column in columns), strict=True))


def expected(ways, day="2024-06-13"):
    return [
        (h.instant, 3600, 1000 * h.wh if "i" in ways else -1, 1000 * h.fed_wh if "e" in ways else -1)
        for h in hours(day)
    ]
