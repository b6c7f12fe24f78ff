"""This module reads MATPOWER's case format (Zimmerman et al., 2011) as one hour of DC optimal power flow.

Every unit in service is on, and start-up and reactive costs are ignored. What would change the problem and
cannot be stated in a case is refused, never dropped.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan
from commonwatt.schema import LARGEST, InvalidSetting, Refused
from commonwatt_adapters.documents.problems import describe
from commonwatt_adapters.documents.text import Malformed, with_location
from commonwatt_adapters.sources.files.systems.m_file import MatlabValue, assignments
from commonwatt_adapters.sources.files.systems.matpower_tables import MatrixRow, entries, running_cost
from commonwatt_adapters.sources.files.systems.megawatts import KW_PER_MW, NO_RETAIL, Converted

Susceptance = Literal["series", "tap"]

ISOLATED = 4
# These change the problem as soon as they are there.
NOT_HONOURED = {"A": "constraints of its own", "N": "costs of its own", "switch": "switches"}
# MATPOWER itself ignores these unless it is told otherwise.
LEFT_OUT = {
    "reserves": "Reserve zones",
    "if": "Interface limits",
    "softlims": "Soft limits",
    "storage": "Stores",
}


@dataclass(frozen=True)
class ConvertedNetwork(Converted):
    asymmetric: dict[str, tuple[float, float, str]] = field(default_factory=dict)
    """By line: the least and the most flow that its angles allow, and where the file says so.

    A line has one limit for both ways, so the case has the wider. A plan that keeps both is the best one.
    """

    def confirm(self, plan: CommitmentPlan) -> None:
        for name, (least, most, place) in self.asymmetric.items():
            slack = 1e-6 * max(abs(kw) for kw in (least, most, KW_PER_MW) if math.isfinite(kw))
            if plan.network and not least - slack <= plan.network.flow_kw[name][0] <= most + slack:
                cause = "has angle limits that allow more power one way than the other, and the tighter binds"
                raise Refused(f"{place} {cause}; only a limit that is the same both ways can be honoured")


def is_matpower(text: str) -> bool:
    return bool(re.search(r"^[ \t]*(function\b.*=|\w+\.(version|baseMVA|bus)[ \t]*=)", text, re.MULTILINE))


def read_matpower(
    path: Path, text: str, susceptance: Susceptance = "series", outages: bool = False
) -> ConvertedNetwork:
    """Convert a MATPOWER file into a case.

    The susceptance `series` is x / (r² + x²), as PGLib has it; `tap` is 1 / (x · tap), with shifts.
    """
    try:
        return _converted(path, assignments(text), susceptance, outages)
    except Malformed as fault:
        raise Refused(with_location(path, fault.line, str(fault))) from None


def _converted(
    path: Path, file: dict[str, MatlabValue], susceptance: Susceptance, outages: bool
) -> ConvertedNetwork:
    notes, base_kw = _left_out(file), _base_kw(file)
    known = _buses(file)
    buses = [bus for bus in known.values() if bus["type"] != ISOLATED]
    if not buses:
        raise Malformed("mpc.bus has no bus in service", file["bus"].line)
    if lost_mw := sum(bus["Pd"] for bus in known.values() if bus["type"] == ISOLATED):
        notes.append(f"Isolated buses, of type 4, are left out with their {lost_mw:g} MW of demand.")
    # A shunt draws its Gs at a voltage of 1 p.u.
    load_kw = [(bus["Pd"] + bus["Gs"]) * KW_PER_MW for bus in buses]
    demand_kw, feed_in_kw = sum(max(kw, 0) for kw in load_kw), sum(max(-kw, 0) for kw in load_kw)
    units = _units(file, known, demand_kw)

    lines, asymmetric = [], {}
    for name, branch in _branches(file, known):
        line, (least, most) = _line(name, branch, base_kw, susceptance, outages)
        lines.append(line)
        if least != -most:
            asymmetric[name] = least, most, f"{path}, line {branch.line}: {branch.name}"
    shares = [
        {"id": _bus_id(bus["bus_i"]), "demand_share": max(kw, 0), "feed_in_share": max(-kw, 0)}
        for bus, kw in zip(buses, load_kw, strict=True)
    ]
    data = NO_RETAIL | {
        "slot_minutes": 60,
        "baseline_kw": [demand_kw],
        "feed_in_kw": [feed_in_kw],
        "generators": units,
        "network": {"buses": shares, "lines": lines, "outages": "all" if outages else ()},
    }
    return ConvertedNetwork(_validated(data, buses), tuple(notes), asymmetric)


def _validated(data: dict[str, Any], buses: list[MatrixRow]) -> CommitmentCase:
    try:
        return CommitmentCase.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error")
        if first["loc"] == ("network",) and isinstance(cause, InvalidSetting) and cause.at[0] == "buses":
            raise buses[int(cause.at[1])].fault(f"{cause}; join it, or give it type 4") from None
        raise Malformed(f"in kW, {describe(error, data, CommitmentCase)[0]}") from None


def _left_out(file: dict[str, MatlabValue]) -> list[str]:
    for name, what in NOT_HONOURED.items():
        if name in file and file[name].rows:
            raise Malformed(f"mpc.{name} gives the case {what}, which cannot be honoured", file[name].line)
    given = {name.partition(".")[0] for name, value in file.items() if value.rows}
    notes = [f"{what} (mpc.{name}) are left out." for name, what in LEFT_OUT.items() if name in given]
    links = [link for link in entries(file, "dcline") if link["status"] > 0] if "dcline" in file else []
    for link in links:
        if link["Pf"] or link["Pt"] or link["loss0"] or not link["Pmin"] <= 0 <= link["Pmax"]:
            raise link.fault("carries power, and DC lines cannot be honoured; set its status to 0")
    return notes + [f"The {link.name} is set to carry nothing, and is left so." for link in links]


def _base_kw(file: dict[str, MatlabValue]) -> float:
    if "baseMVA" not in file:
        raise Malformed("mpc.baseMVA is missing; is this a MATPOWER case?")
    values = [value for row in file["baseMVA"].rows for value in row.values]
    if len(values) != 1 or not 0 < values[0] < LARGEST:
        raise Malformed("mpc.baseMVA must be one number above 0", file["baseMVA"].line)
    return values[0] * KW_PER_MW


def _bus_id(number: float) -> str:
    return str(int(number))


def _buses(file: dict[str, MatlabValue]) -> dict[float, MatrixRow]:
    known: dict[float, MatrixRow] = {}
    for bus in entries(file, "bus"):
        if bus["bus_i"] < 0 or not bus["bus_i"].is_integer():
            raise bus.fault("needs a whole number that is not negative")
        if bus["type"] not in (1, 2, 3, ISOLATED):
            raise bus.fault(f"has type {bus['type']:g}; it must be 1, 2, 3 or 4")
        if (first := known.setdefault(bus["bus_i"], bus)) is not bus:
            raise bus.fault(f"is listed a second time, after line {first.line}")
    return known


def _in_service(entry: MatrixRow, known: dict[float, MatrixRow], *ends: str) -> bool:
    for end in ends:
        if entry[end] not in known:
            raise entry.fault(f"names bus {entry[end]:.12g}, which is not in mpc.bus")
    return entry["status"] > 0 and all(known[entry[end]]["type"] != ISOLATED for end in ends)


def _units(
    file: dict[str, MatlabValue], known: dict[float, MatrixRow], demand_kw: float
) -> list[dict[str, Any]]:
    gens, costs = entries(file, "gen"), entries(file, "gencost")
    if len(costs) not in (len(gens), 2 * len(gens)):  # A second block prices reactive power.
        raise Malformed(f"mpc.gencost has {len(costs)} rows for {len(gens)} generators", file["gencost"].line)
    running = [(n, gen) for n, gen in enumerate(gens) if _in_service(gen, known, "bus")]
    # With no losses, nothing can produce more than all the rest can draw.
    ample_mw = demand_kw / KW_PER_MW + sum(max(-gen["Pmin"], 0) for _, gen in running)
    units = []
    for n, gen in running:
        least, most = gen["Pmin"], gen.limit("Pmax")
        if least > most:
            raise gen.fault(f"has a Pmin of {least:g}, above its Pmax of {most:g}")
        most = most if math.isfinite(most) else max(least, 2 * ample_mw)
        unit = {"id": f"gen{n + 1}", "bus": _bus_id(gen["bus"]), "must_run": True, "initially_on": True}
        limits = {"min_kw": least * KW_PER_MW, "max_kw": most * KW_PER_MW}
        units.append(unit | limits | running_cost(costs[n], least, most))
    return units


def _branches(file: dict[str, MatlabValue], known: dict[float, MatrixRow]) -> list[tuple[str, MatrixRow]]:
    """Return the branches with their ids. Those out of service count too, so that no status moves an id."""
    seen: Counter[str] = Counter()
    named = []
    for branch in entries(file, "branch"):
        serves = _in_service(branch, known, "fbus", "tbus")
        ends = f"{_bus_id(branch['fbus'])}-{_bus_id(branch['tbus'])}"
        seen[ends] += 1
        if serves:
            named.append((ends if seen[ends] == 1 else f"{ends}:{seen[ends]}", branch))
    return named


def _line(
    name: str, branch: MatrixRow, base_kw: float, susceptance: Susceptance, outages: bool
) -> tuple[dict[str, Any], tuple[float, float]]:
    """Return a branch as a line of the case, with the least and the most flow that it allows."""
    r, x = branch["r"], branch["x"]
    if x == 0:
        raise branch.fault("has a reactance x of 0; give it a small one, or make its two ends one bus")
    if branch["fbus"] == branch["tbus"]:
        raise branch.fault("has both its ends at one bus")
    reactance = x * (branch["ratio"] or 1) if susceptance == "tap" else x + r * r / x
    kw_per_degree = base_kw / reactance * math.pi / 180
    shift_kw = -branch["angle"] * kw_per_degree if susceptance == "tap" else 0.0

    rating_kw = _rating_kw(branch, "rateA")
    low, high = sorted(degrees * kw_per_degree + shift_kw for degrees in _angle_limits(branch))
    least, most = max(low, -rating_kw), min(high, rating_kw)
    if least >= most:
        raise branch.fault("has an angmin and an angmax that leave no room for a flow within its rating")
    line = {"id": name, "from_bus": _bus_id(branch["fbus"]), "to_bus": _bus_id(branch["tbus"])}
    limit_kw = max(-least, most)
    limits: dict[str, float | None] = {"limit_kw": limit_kw if limit_kw < LARGEST else None}
    # Angle limits hold with no outage only.
    emergency_kw = _rating_kw(branch, "rateC") if branch.limit("rateC") else rating_kw
    if emergency_kw < LARGEST or (outages and limit_kw < LARGEST):
        limits["emergency_limit_kw"] = min(emergency_kw, LARGEST)
    return line | limits | {"reactance": reactance, "shift_kw": shift_kw}, (least, most)


def _rating_kw(branch: MatrixRow, column: str) -> float:
    if branch.limit(column) < 0:
        raise branch.fault(
            f"has a {column} of {branch.limit(column):g}; it must be above 0, or 0 for no limit"
        )
    return branch.limit(column) * KW_PER_MW or math.inf


def _angle_limits(branch: MatrixRow) -> tuple[float, float]:
    """Return a branch's limits on its angle. A full turn is no limit, and nor are two zeros."""
    low, high = branch.limit("angmin"), branch.limit("angmax")
    if low > high:
        raise branch.fault(f"has an angmin of {low:g}, above its angmax of {high:g}")
    if low == high == 0:
        return -math.inf, math.inf
    return -math.inf if low <= -360 else low, math.inf if high >= 360 else high
