"""The day-ahead error on real homes, against the ten-day average: python -m tests.benchmarks.forecast"""

import time
from dataclasses import replace

import numpy as np

from commonwatt.forecasting.average import HISTORY_DAYS
from commonwatt.forecasting.forecast import average_kw, forecast_kw, usual_kw
from commonwatt.forecasting.history import histories
from commonwatt.forecasting.scores import added_up, score_day
from commonwatt.metering.quarter_hours import quarter_hours
from commonwatt.metering.readings import ends
from commonwatt.settings import Settings
from commonwatt_adapters.sources.files.history import by_meter
from commonwatt_adapters.sources.files.meters.reader import read_meter_file
from tests.builders import facts
from tests.homes import homes
from tests.servers import ROOT

FIRST_DAY = 60
GATE = 12 * 60


def recorded_days(shared):
    """Each whole day of the meter file, as the ledger would give it. The homes' batteries stay idle."""
    settings = Settings.model_validate(homes(shared, {"kind": "sharing"}, equipped=True))
    path, calendar = shared / "data/homes/homes.csv.gz", settings.calendar
    recorded = by_meter(read_meter_file(path, calendar.zone).histories, settings)
    some = next(iter(recorded.values()))
    start, end = int(some["start"].min()), int(ends(some).max())
    days = []
    for day in calendar.days(calendar.day_at(start).date, calendar.day_at(end).date):
        if start <= day.start and day.end <= end:
            stored = {name: recorded.get(name, some[:0]) for name in settings.by_id}
            inside = {name: r[(ends(r) > day.start) & (r["start"] < day.end)] for name, r in stored.items()}
            days.append(replace(facts(settings, day.date), energy=quarter_hours(inside, day.start, day.end)))
    return days


def rolling(days, places, weeks=HISTORY_DAYS):
    """The scores of the summed forecasts for the days at these places, and the seconds for one day."""
    scores, seconds = [], []
    for place in places:
        today, began = days[place], time.process_time()
        known = histories(
            today,
            earlier := days[max(place - weeks, 0) : place],
            days[place - 1].day.at(GATE),
            earlier[0].day.date,
        )
        own = forecast_kw(today, usual_kw(known))
        seconds.append(time.process_time() - began)
        average = forecast_kw(today, average_kw(known))
        scores.append(score_day(today, {"own": own, "average": average, "external": {}})[1])
    return added_up(scores), float(np.mean(seconds))


def report(title, scores):
    print(title)
    for family, by_source in scores.items():
        own, average = by_source["own"], by_source["average"]
        print(
            f"  {family}: {own.relative_error:.1%} against {average.relative_error:.1%} for the ten-day "
            f"average, ratio {own.error_kwh / average.error_kwh:.3f}; "
            f"bias {own.bias_kwh / own.actual_kwh:+.1%}",
            flush=True,
        )


def main():
    days = recorded_days(ROOT.parent / "shared")
    places = range(FIRST_DAY, len(days))
    print("Mean absolute error of the homes' sum over its mean, by quarter-hour, with the gate at noon")
    scores, seconds = rolling(days, places)
    report(f"{days[FIRST_DAY].day.date} to {days[-1].day.date}, {seconds:.3f} s a forecast", scores)
    for length in (2, 4, 8):
        report(f"With only {length - 0.5} days of history", rolling(days, places, length)[0])


if __name__ == "__main__":
    main()
