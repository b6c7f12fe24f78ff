"""Thermal units keep their limits. Numbers in brackets are those of the equations in PGLib-UC's model."""

import numpy as np

from commonwatt.optimisation.commitment.checker.audit import Audit, column, require
from commonwatt.schema import Flags, Floats


def running_cost(audit: Audit) -> float:
    case, plan, units = audit.case, audit.plan, audit.case.generators
    names = [unit.id for unit in units]
    on = audit.rows(plan.on[name] for name in names) > 0
    kw = audit.rows(plan.generation_kw[name] for name in names)
    reserve = audit.rows(plan.reserve_kw.get(name, 0.0) for name in names)

    tripped = np.arange(case.slots) < column(unit.out_slots for unit in units)
    require(~(on & tripped), "has tripped, and is on", names)
    least, most = column(unit.min_kw for unit in units), column(unit.max_kw for unit in units)
    audit.within(kw, on * least, on * most, names)
    require(reserve >= -audit.tolerance_kw, "holds a reserve below zero", names)
    require(kw + reserve <= on * most + audit.tolerance_kw, "has no room for its reserve", names)  # (17)
    _check_changes(audit, on, kw, reserve, least, most)

    hourly = on * column(unit.cost_per_hour for unit in units)
    hourly += kw * column(unit.cost_per_kwh for unit in units)
    hourly += kw**2 * column(unit.cost_per_kw2h for unit in units)
    for row, unit in enumerate(units):
        if curve := unit.cost_curve:
            hourly[row] += on[row] * np.interp(
                kw[row], [p.kw for p in curve], [p.cost_per_hour for p in curve]
            )
    return case.hours * float(hourly.sum())


def _check_changes(audit: Audit, on: Flags, kw: Floats, reserve: Floats, least: Floats, most: Floats) -> None:
    units, hours, tolerance = audit.case.generators, audit.case.hours, audit.tolerance_kw
    names = [unit.id for unit in units]
    initially_on = column(unit.initially_on for unit in units) > 0
    # A meter may read a little outside the unit's range.
    initial_kw = initially_on * np.clip(column(unit.initial_kw or 0.0 for unit in units), least, most)
    free = np.zeros_like(on)
    free[:, 0] = [unit.out_slots > 0 or (unit.initially_on and unit.initial_kw is None) for unit in units]

    was_on, was_kw = np.hstack([initially_on, on[:, :-1]]), np.hstack([initial_kw, kw[:, :-1]])
    was_offered = np.hstack([initial_kw, (kw + reserve)[:, :-1]])
    # Either limit may be a rounding below the least power.
    startup_kw = np.maximum(column(unit.startup_kw for unit in units), least)
    shutdown_kw = np.maximum(column(unit.shutdown_kw for unit in units), least)
    starts, stops = on & ~was_on, was_on & ~on & ~free
    require(
        ~starts | (kw + reserve <= startup_kw + tolerance), "starts above its start-up limit", names
    )  # (17)
    require(
        ~stops | (was_offered <= shutdown_kw + tolerance), "stops from above its limit", names
    )  # (10, 18)

    rise = (kw - on * least) - (was_kw - was_on * least)
    up = hours * column(unit.ramp_up_kw_per_hour for unit in units)
    down = hours * column(unit.ramp_down_kw_per_hour for unit in units)
    require(free | (rise + reserve <= up + tolerance), "ramps up too fast", names)  # (8, 19)
    require(free | (-rise <= down + tolerance), "ramps down too fast", names)  # (9, 20)
