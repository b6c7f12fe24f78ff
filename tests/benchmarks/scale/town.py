"""Simulated homes. Every third has solar, every second sends registers, and some lose readings."""

import json
from datetime import date

import numpy as np

from commonwatt.assets.solar.state import daylight
from commonwatt.calendar import DAY_SECONDS, SLOT_SECONDS, iso
from commonwatt.forecasting.standard import household_kw
from commonwatt.metering.readings import readings
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from tests.builders import community

CALENDAR = community().calendar
DAYS = CALENDAR.days(date(2025, 6, 1), date(2025, 7, 1))
JUNE, TODAY = DAYS[:-1], DAYS[-1]
NOON = TODAY.at(12 * 60)
STARTS = np.arange(DAYS[0].start, TODAY.end, SLOT_SECONDS)

BLOCK = 1000
# On this share of its days in June, a meter loses from one quarter-hour to eight hours of readings.
GAPS, LONGEST_GAP = 0.01, 32


def name(number):
    return f"m{number:06}"


def _blocks(meters):
    """Each meter's number, and by slot its import and export in mWh. Meters count whole Wh."""
    for first in range(0, meters, BLOCK):
        numbers, days = np.arange(first, min(first + BLOCK, meters)), []
        for day in DAYS:
            weather, own = (np.random.default_rng([day.date.toordinal(), n]) for n in (0, first + 1))
            use = household_kw(day, 10) * own.lognormal(0, 0.5, (len(numbers), day.slots))
            days.append(use - 4 * daylight(day) * weather.uniform(0.2, 1) * (numbers % 3 == 0)[:, None])
        net = 1000 * np.rint(250 * np.hstack(days)).astype(np.int64)
        yield numbers.tolist(), net.clip(0), (-net).clip(0)


def _readings(number, drawn, fed_in):
    """One for each slot. A register is read at its slot's end."""
    if number % 2:
        return readings(STARTS + SLOT_SECONDS, 0, 10**9 + drawn.cumsum(), 10**8 + fed_in.cumsum())
    return readings(STARTS, SLOT_SECONDS, drawn, fed_in)


def _arrived(number):
    random, arrived = np.random.default_rng(number), np.ones(len(STARTS), np.bool_)
    for day in np.flatnonzero(random.random(len(JUNE)) < GAPS):
        first = 96 * day + random.integers(96)
        arrived[first : first + random.integers(1, LONGEST_GAP + 1)] = False
    return arrived


def _message(reading):
    kwh = {way: int(reading[f"{way}_mwh"]) / 1e6 for way in ("import", "export")}
    if reading["seconds"]:
        return {"start": iso(reading["start"]), "minutes": 15} | {f"{w}_kwh": v for w, v in kwh.items()}
    return {"time": iso(reading["start"])} | {f"{way}_total_kwh": value for way, value in kwh.items()}


def fill(path, meters, messages):
    """June packed, and the UTC day under way a row for each reading, as the service leaves them.

    The readings of the quarter-hour before noon go to the file `messages` instead.
    """
    last = (NOON - STARTS[0]) // SLOT_SECONDS - 1
    loose_from = int(np.searchsorted(STARTS, NOON // DAY_SECONDS * DAY_SECONDS))
    today, payloads = {}, {}
    with SqlLedger(path, SimulatedClock(NOON - SLOT_SECONDS), durable=False) as ledger:
        for block in _blocks(meters):
            old = {}
            for number, drawn, fed_in in zip(*block, strict=True):
                all_of_them = _readings(number, drawn, fed_in)
                old[name(number)] = all_of_them[:loose_from][_arrived(number)[:loose_from]]
                today[name(number)] = all_of_them[loose_from:last].copy()
                payloads[name(number)] = json.dumps(_message(all_of_them[last]))
            ledger.store(old, packed=True)
        packed_bytes = path.stat().st_size
        for slot in range(last - loose_from):
            ledger.store({meter: some[slot : slot + 1] for meter, some in today.items()})
    messages.write_text(json.dumps(payloads))
    return packed_bytes
