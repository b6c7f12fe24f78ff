"""This module reads MATPOWER's matrices by the names that its own files give their columns."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

from commonwatt.schema import LARGEST
from commonwatt_adapters.documents.text import Malformed
from commonwatt_adapters.sources.files.systems.m_file import MatlabValue
from commonwatt_adapters.sources.files.systems.megawatts import KW_PER_MW, Point, convex, cost_curve

COLUMNS = {
    "bus": "bus_i type Pd Qd Gs",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "gencost": "model startup shutdown n",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0",
}
PLACES = {table: {name: n for n, name in enumerate(names.split())} for table, names in COLUMNS.items()}
OPTIONAL = ("angmin", "angmax")  # Version 1 of the format has neither.
GEN_COLUMNS_2 = 21
NAMES = {
    "bus": "bus {0:.12g}",
    "gen": "generator {row}",
    "branch": "branch {row} ({0:.12g} to {1:.12g})",
    "gencost": "the cost of generator {row}",
    "dcline": "DC line from {0:.12g} to {1:.12g}",
}
PIECEWISE, POLYNOMIAL = 1, 2


@dataclass(frozen=True)
class MatrixRow:
    """A row of a matrix gives its values by the names of their columns, and names itself in a fault."""

    table: str
    row: int
    line: int
    values: tuple[float, ...]

    def __getitem__(self, column: str) -> float:
        if not abs(value := self.limit(column)) <= LARGEST / KW_PER_MW:
            raise self.fault(f"has {value:g} for {column}; it must be a finite number of a plausible size")
        return value

    def limit(self, column: str) -> float:
        """Return a column's value, which may be infinite because it is a limit."""
        place = PLACES[self.table][column]
        value = self.values[place] if place < len(self.values) else 0.0
        if math.isnan(value):
            raise self.fault(f"has NaN for {column}; it must be a number")
        return value

    @property
    def name(self) -> str:
        return NAMES[self.table].format(*self.values, row=self.row)

    def fault(self, cause: str) -> Malformed:
        return Malformed(f"{self.name} {cause}", self.line)


def entries(file: dict[str, MatlabValue], table: str) -> list[MatrixRow]:
    if table not in file:
        why = "with no costs there is nothing to optimise" if table == "gencost" else "is the file cut short?"
        raise Malformed(f"mpc.{table} is missing; {why}")
    rows, needed = file[table].rows, [name for name in PLACES[table] if name not in OPTIONAL]
    widths = Counter(len(row.values) for row in rows)
    for row in rows:
        width, usual = len(row.values), widths.most_common(1)[0][0]
        has = f"this row of mpc.{table} has {width} values"
        if width < len(needed):
            raise Malformed(f"{has}; it needs {len(needed)}: {', '.join(needed)}", row.line)
        if width != usual and table != "gencost":  # A cost says how many values it has.
            raise Malformed(f"{has}, and others have {usual}", row.line)
    # A solved case of version 1 has the flows where version 2 has the angle limits.
    has_flows = table == "branch" and _is_version_1(file) and min(widths, default=0) > len(PLACES[table])
    end = len(needed) if has_flows else None
    return [MatrixRow(table, n, row.line, row.values[:end]) for n, row in enumerate(rows, start=1)]


def _is_version_1(file: dict[str, MatlabValue]) -> bool:
    """Tell version 1 as MATPOWER's `loadcase` does: by the stated version, or else by the width of `gen`."""
    if "version" in file:
        return file["version"].text == "1"
    return all(len(gen.values) < GEN_COLUMNS_2 for gen in entries(file, "gen"))


def running_cost(cost: MatrixRow, least_mw: float, most_mw: float) -> dict[str, Any]:
    """Return the keys of a generator that say what it costs while it is on."""
    if cost["model"] not in (PIECEWISE, POLYNOMIAL):
        raise cost.fault(f"has model {cost['model']:g}; it must be 1 (piecewise) or 2 (polynomial)")
    given, wanted = cost.values[4:], cost["n"] * (2 if cost["model"] == PIECEWISE else 1)
    if not cost["n"].is_integer() or not 0 <= wanted <= len(given):
        raise cost.fault(f"has an n of {cost['n']:g}, and {len(given)} values after it")
    terms = given[: int(wanted)]
    if not all(abs(term) <= LARGEST for term in terms):
        raise cost.fault("has a value that is not a finite number of a plausible size")
    if cost["model"] == POLYNOMIAL:
        return _polynomial(cost, terms)
    try:
        points = convex(list(zip(terms[::2], terms[1::2], strict=True)))
    except ValueError as fault:
        raise cost.fault(str(fault)) from None
    if len(points) < 2 and not (points and least_mw == most_mw == points[0][0]):
        raise cost.fault(f"needs two different points, to cover {least_mw:g} to {most_mw:g} MW")
    # MATPOWER continues the first and the last piece as far as the unit goes.
    if least_mw < points[0][0]:
        points[0] = _along(points[0], points[1], least_mw)
    if most_mw > points[-1][0]:
        points[-1] = _along(points[-2], points[-1], most_mw)
    return {"cost_curve": cost_curve(points)}


def _along(low: Point, high: Point, mw: float) -> Point:
    return mw, low[1] + (high[1] - low[1]) / (high[0] - low[0]) * (mw - low[0])


def _polynomial(cost: MatrixRow, terms: tuple[float, ...]) -> dict[str, Any]:
    *higher, square, linear, constant = (0.0, 0.0, 0.0, *terms)
    if any(higher):
        raise cost.fault("is cubic or of a higher degree; only quadratic and piecewise costs can be honoured")
    if square < 0:
        raise cost.fault(f"is not convex: its quadratic term is {square:g}")
    return {
        "cost_per_hour": constant,
        "cost_per_kwh": linear / KW_PER_MW,
        "cost_per_kw2h": square / KW_PER_MW**2,
    }
