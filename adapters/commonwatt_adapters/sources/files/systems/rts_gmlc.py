"""This module reads the RTS-GMLC test system (Barrows et al., 2019) as a case for each day of its series."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.schema import Floats, Refused
from commonwatt_adapters.documents.text import read_text
from commonwatt_adapters.sources.files.systems.megawatts import (
    KW_PER_MW,
    NO_RETAIL,
    convex,
    cost_curve,
    validated,
)

THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
KINDS = {"WIND": "wind", "PV": "pv", "RTPV": "pv", "HYDRO": "hydro", "ROR": "hydro"}
CURTAILABLE = ("WIND", "PV")
SERIES_FOLDERS = ("load", "wind", "pv", "rtpv", "hydro")
STAMP = ("Year", "Month", "Day", "Period")
PERIODS = {"DAY_AHEAD": 24, "REAL_TIME": 288}

Record = dict[str, str]
# By unit or area, then by day: kW in each period.
Profiles = dict[str, dict[date, Floats]]


class RtsGmlc:
    """This class reads a folder with `SourceData` and `timeseries_data_files`, in plain or gzipped CSV.

    Thermal units begin each case on and free to stop, and the nuclear unit must run: carry the state from
    day to day yourself. Demand is fixed and has no price. No outage is covered, and a line's emergency
    limit is its short-term rating.

    Left out are the reserve products, the DC line, the battery, the solar thermal plant, the synchronous
    condensers, transformers' taps, the costs of shutting down, forced outages and emissions.
    """

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder)
        self._units: list[dict[str, Any]] = []
        self._plants: list[dict[str, Any]] = []
        self.kinds: dict[str, str] = {}
        """By renewable: `wind`, `pv` or `hydro`."""
        self._read_plant()
        self._buses = list(self._read_buses())
        self._lines = list(self._read_lines())
        self._ahead, self._real = self._profiles("DAY_AHEAD"), self._profiles("REAL_TIME")

        needed = [*self.kinds, *{area for _, area, _ in self._buses}]
        if not self._buses:
            raise Refused(f"{folder}: SourceData/bus.csv lists no bus")
        for name in needed:
            if name not in self._ahead:
                raise Refused(f"{folder}: no DAY_AHEAD file in timeseries_data_files has the column {name}")
        covered = [self._ahead[name] for name in needed] + [self._real[n] for n in needed if n in self._real]
        self.days = tuple(sorted(set.intersection(*map(set, covered))))
        """The dates that every series covers."""

    def forecast(self, day: date) -> CommitmentCase:
        """Return a day's case in 24 hours, from the day-ahead series."""
        return self._case(day, self._ahead, 24)

    def actual(self, day: date) -> CommitmentCase:
        """Return a day's case in quarter-hours, from the real-time series or else the day-ahead ones."""
        return self._case(day, self._ahead | self._real, 96)

    def _case(self, day: date, profiles: Profiles, slots: int) -> CommitmentCase:
        if day not in self.days:
            span = f"; its days are between {self.days[0]} and {self.days[-1]}" if self.days else ""
            raise Refused(f"{self.folder} has no series for {day}{span}")

        def kw(name: str) -> Floats:
            periods = profiles[name][day]
            return np.asarray(periods.repeat(slots).reshape(slots, -1).mean(axis=1))

        area_mw = {area: sum(mw for _, its, mw in self._buses if its == area) for _, area, _ in self._buses}
        buses: list[dict[str, Any]] = [
            {"id": name, "zone": area, "demand_share": kw(area) * mw / (area_mw[area] or 1)}
            for name, area, mw in self._buses
        ]
        data = NO_RETAIL | {
            "slot_minutes": 24 * 60 // slots,
            "baseline_kw": sum(kw(area) for area in area_mw),
            "generators": self._units,
            "renewables": [plant | {"available_kw": kw(plant["id"])} for plant in self._plants],
            "network": {"buses": buses, "lines": self._lines},
        }
        return validated(data, self.folder)

    def _source(self, name: str) -> Iterator[tuple[str, Record]]:
        plain = self.folder / "SourceData" / f"{name}.csv"
        packed = plain.with_suffix(".csv.gz")
        return _records(packed if packed.exists() and not plain.exists() else plain)

    def _read_plant(self) -> None:
        for place, row in self._source("gen"):
            with _reading(place):
                name, kind = row["GEN UID"], row["Unit Type"]
                if kind in THERMAL:
                    self._units.append(_unit(row))
                elif kind in KINDS:
                    self.kinds[name] = KINDS[kind]
                    self._plants.append(
                        {"id": name, "bus": row["Bus ID"], "curtailable": kind in CURTAILABLE}
                    )

    def _read_buses(self) -> Iterator[tuple[str, str, float]]:
        for place, row in self._source("bus"):
            with _reading(place):
                bus = row["Bus ID"], row["Area"], _number(row, "MW Load")
            yield bus

    def _read_lines(self) -> Iterator[dict[str, Any]]:
        for place, row in self._source("branch"):
            with _reading(place):
                line = {
                    "id": row["UID"],
                    "from_bus": row["From Bus"],
                    "to_bus": row["To Bus"],
                    "reactance": _number(row, "X"),
                    "limit_kw": _number(row, "Cont Rating") * KW_PER_MW,
                    "emergency_limit_kw": _number(row, "STE Rating") * KW_PER_MW,
                }
            yield line

    def _profiles(self, simulation: str) -> Profiles:
        profiles: Profiles = {}
        for path in sorted(self.folder.glob(f"timeseries_data_files/*/{simulation}_*.csv*")):
            if path.parent.name.lower() in SERIES_FOLDERS:
                profiles |= _series(path, PERIODS[simulation])
        return profiles


def _records(path: Path) -> Iterator[tuple[str, Record]]:
    """Yield each record of a CSV file with its place, for errors."""
    rows = csv.reader(read_text(path).split("\n"))
    header: list[str] = []
    for row in rows:
        place, cells = f"{path}, line {rows.line_num}", [cell.strip() for cell in row]
        if not any(cells):
            continue
        if not header:
            if len(cells) == 1:
                raise Refused(f"{place}: the first line must name the columns, with commas between them")
            header = cells
        elif len(cells) != len(header):
            raise Refused(f"{place}: there are {len(cells)} values between commas, for {len(header)} columns")
        else:
            yield place, dict(zip(header, cells, strict=True))


@contextmanager
def _reading(place: str) -> Iterator[None]:
    try:
        yield
    except KeyError as column:
        raise Refused(f"{place}: the column {column} is missing from the first line") from None
    except (ValueError, OverflowError) as fault:
        raise Refused(f"{place}: {fault}") from None


def _number(row: Record, column: str) -> float:
    try:
        return float(row[column])
    except ValueError:
        raise ValueError(f"{column} is {row[column]!r:.40}; it must be a number") from None


def _series(path: Path, periods: int) -> Profiles:
    days: dict[date, dict[int, list[float]]] = {}
    names: list[str] = []
    for place, row in _records(path):
        with _reading(place):
            names = names or [name for name in row if name and name not in STAMP]
            year, month, day, period = (int(_number(row, column)) for column in STAMP)
            given = days.setdefault(date(year, month, day), {})
            if period in given or not 1 <= period <= periods:
                raise ValueError(f"Period is {period}; a day has each of 1 to {periods} once")
            given[period] = [_number(row, name) for name in names]
    profiles: Profiles = {name: {} for name in names}
    for when, given in days.items():
        if len(given) < periods:
            raise Refused(f"{path} has {len(given)} of the {periods} periods of {when}")
        table = KW_PER_MW * np.array([given[period] for period in sorted(given)])
        for name, kw in zip(names, table.T, strict=True):
            profiles[name][when] = kw
    return profiles


def _unit(row: Record) -> dict[str, Any]:
    ramp = _number(row, "Ramp Rate MW/Min") * 60 * KW_PER_MW
    (_, hot), *colder = _starts(row)
    return {
        "id": row["GEN UID"],
        "bus": row["Bus ID"],
        "min_kw": _number(row, "PMin MW") * KW_PER_MW,
        "max_kw": _number(row, "PMax MW") * KW_PER_MW,
        "min_up_hours": _number(row, "Min Up Time Hr"),
        "min_down_hours": _number(row, "Min Down Time Hr"),
        "ramp_up_kw_per_hour": ramp,
        "ramp_down_kw_per_hour": ramp,
        "startup_cost": hot,
        "cold_starts": [{"after_hours": hours, "cost": cost} for hours, cost in colder],
        "cost_per_kwh": _number(row, "VOM") / KW_PER_MW,
        "cost_curve": _fuel_curve(row),
        "must_run": row["Unit Type"] == "NUCLEAR",
        "initially_on": True,
    }


def _starts(row: Record) -> list[tuple[float, float]]:
    """Return the hours off and the cost of each kind of start.

    A state that is reached within the least time down replaces the warmer ones.
    """
    starts: dict[float, float] = {}
    for state in ("Hot", "Warm", "Cold"):
        hours = 0.0 if state == "Hot" else _number(row, f"Start Time {state} Hr")
        # The column is in millions of BTU, whatever its name says.
        fuel = _number(row, f"Start Heat {state} MBTU") * _number(row, "Fuel Price $/MMBTU")
        cost = fuel + _number(row, "Non Fuel Start Cost $")
        starts[hours if hours > _number(row, "Min Down Time Hr") else 0.0] = max([cost, *starts.values()])
    return list(starts.items())


def _fuel_curve(row: Record) -> list[dict[str, float]]:
    """Return a unit's cost curve. A heat rate in BTU per kWh is a thousandth of that in MMBTU per MWh."""
    points = [(0.0, 0.0)]
    while row.get(share := f"Output_pct_{len(points) - 1}", "NA") not in ("NA", ""):
        rate = _number(row, f"HR_incr_{len(points) - 1}" if len(points) > 1 else "HR_avg_0") / 1000
        mw, (last_mw, last_cost) = _number(row, share) * _number(row, "PMax MW"), points[-1]
        points.append((mw, last_cost + (mw - last_mw) * rate * _number(row, "Fuel Price $/MMBTU")))
    if len(points) == 1:
        raise ValueError(f"{row['GEN UID']} has no heat rates, from Output_pct_0 on")
    try:
        return cost_curve(convex(points[1:]))
    except ValueError as fault:
        raise ValueError(f"the heat-rate curve of {row['GEN UID']} {fault}") from None
