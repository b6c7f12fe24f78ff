"""This module reads the unit-commitment files of PGLib-UC (Knueven, Ostrowski and Watson, 2020).

The model is that of the library's MODEL.pdf, with periods of an hour.
"""

import re
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from commonwatt.community.supply import ROUNDING
from commonwatt.schema import Floats, Frozen, InvalidSetting, NonNegative, NonNegativeSeries, Number, Series
from commonwatt_adapters.documents.document import Document
from commonwatt_adapters.sources.files.systems.megawatts import (
    KW_PER_MW,
    NO_RETAIL,
    Converted,
    Point,
    convex,
    cost_curve,
    validated,
)

# Exporters that know only floats write 1.0 for 1.
Flag = Annotated[bool, BeforeValidator(lambda flag: flag[0] if flag in ("0.0", "1.0") else flag)]


class PglibStartup(Frozen):
    lag: NonNegative
    cost: NonNegative


class PglibCostPoint(Frozen):
    mw: Number
    cost: Number


class PglibThermal(Frozen):
    name: str | None = None
    must_run: Flag
    power_output_minimum: Number
    power_output_maximum: Number
    ramp_up_limit: NonNegative
    ramp_down_limit: NonNegative
    ramp_startup_limit: NonNegative
    ramp_shutdown_limit: NonNegative
    time_up_minimum: NonNegative
    time_down_minimum: NonNegative
    power_output_t0: Number
    unit_on_t0: Flag
    time_up_t0: NonNegative
    time_down_t0: NonNegative
    startup: tuple[PglibStartup, ...]
    piecewise_production: Annotated[tuple[PglibCostPoint, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        least, most = self.power_output_minimum, self.power_output_maximum
        if least > most:
            raise InvalidSetting(
                f"is {least:g}, above power_output_maximum ({most:g})", "power_output_minimum"
            )
        slack, span = ROUNDING * abs(most), f"the unit's range, {least:g} to {most:g} MW"
        if self.unit_on_t0 and not least - slack <= self.power_output_t0 <= most + slack:
            raise InvalidSetting(f"is {self.power_output_t0:g}, outside {span}", "power_output_t0")
        try:
            points = self.points()
        except ValueError as fault:
            raise InvalidSetting(str(fault), "piecewise_production") from None
        if points[0][0] > least + slack or points[-1][0] < most - slack:
            raise InvalidSetting(f"does not cover {span}", "piecewise_production")
        return self

    @model_validator(mode="after")
    def _cools_steadily(self) -> Self:
        for n, (warmer, colder) in enumerate(pairwise(self.startup), start=1):
            if colder.lag <= warmer.lag or colder.cost < warmer.cost:
                raise InvalidSetting(
                    "must have a longer lag than the start before it, and cost no less", "startup", n
                )
        if len(self.startup) > 1 and self.startup[0].lag > max(self.time_down_minimum, 1):
            cause = (
                f"above time_down_minimum ({self.time_down_minimum:g}), so the earliest starts have no cost"
            )
            raise InvalidSetting(f"is {self.startup[0].lag:g}, {cause}", "startup", 0, "lag")
        return self

    def points(self) -> list[Point]:
        return convex([(point.mw, point.cost) for point in self.piecewise_production])


class PglibRenewable(Frozen):
    name: str | None = None
    power_output_minimum: NonNegativeSeries
    power_output_maximum: NonNegativeSeries


class PglibInstance(Frozen):
    time_periods: Annotated[int, Field(gt=0)]
    demand: Series
    reserves: NonNegativeSeries = np.array(0.0)
    thermal_generators: dict[str, PglibThermal]
    renewable_generators: dict[str, PglibRenewable] = {}

    @model_validator(mode="after")
    def _has_full_series(self) -> Self:
        if not self.demand.ndim:
            raise InvalidSetting("is one number; it must be a list, with a value for each period", "demand")
        self._require_full_length(self.demand, "demand")
        self._require_full_length(self.reserves, "reserves")
        for name, plant in self.renewable_generators.items():
            at = "renewable_generators", name
            self._require_full_length(plant.power_output_minimum, *at, "power_output_minimum")
            self._require_full_length(plant.power_output_maximum, *at, "power_output_maximum")
            least, most, _ = np.broadcast_arrays(plant.power_output_minimum, plant.power_output_maximum, [0])
            for n in np.flatnonzero(least > most * (1 + ROUNDING)):
                cause = f"is {least[n]:g}, above power_output_maximum ({most[n]:g})"
                raise InvalidSetting(cause, *at, "power_output_minimum", int(n))
        return self

    def _require_full_length(self, series: Floats, *at: str) -> None:
        if series.ndim and len(series) != self.time_periods:
            raise InvalidSetting(f"has {len(series)} values, but time_periods is {self.time_periods}", *at)


def is_pglib_uc(document: Document) -> bool:
    return "mechanism" not in document.data and bool(
        {"thermal_generators", "time_periods"} & {*document.data}
    )


def read_pglib_uc(document: Document) -> Converted:
    file = document.parse(PglibInstance)
    units, plants = file.thermal_generators, file.renewable_generators
    names = [*units, *plants]
    ids = _ids(names)
    data = NO_RETAIL | {
        "slot_minutes": 60,
        "baseline_kw": np.maximum(file.demand, 0) * KW_PER_MW,
        "feed_in_kw": np.maximum(-file.demand, 0) * KW_PER_MW,
        "reserve_kw": file.reserves * KW_PER_MW,
        "generators": [_unit(ids[n], unit, file.time_periods) for n, unit in enumerate(units.values())],
        "renewables": [_plant(ids[n], plant) for n, plant in enumerate(plants.values(), start=len(units))],
    }
    renamed = (f"{old!r:.80} is called {new}." for old, new in zip(names, ids, strict=True) if old != new)
    return Converted(validated(data, document.path), tuple(renamed))


def _ids(names: list[str]) -> list[str]:
    """Return an id for each name. An invalid name is respelt, and numbered if that makes two alike."""
    taken, ids = set[str](), []
    reserved = set(names)
    for name in names:
        stem = re.sub(r"^\W|[^\w.:@-]", "_", name)[:64] or "_"
        chosen, number = stem, 1
        while chosen in taken or (chosen != name and chosen in reserved):
            number += 1
            chosen = f"{stem[:56]}_{number}"
        taken.add(chosen)
        ids.append(chosen)
    return ids


def _unit(name: str, unit: PglibThermal, periods: int) -> dict[str, Any]:
    least, hours = unit.power_output_minimum, unit.time_up_t0 if unit.unit_on_t0 else unit.time_down_t0
    # With a limit below its least power, a unit cannot make that switch before the last period is over.
    starts, stops = (
        mw >= least * (1 - ROUNDING) for mw in (unit.ramp_startup_limit, unit.ramp_shutdown_limit)
    )
    return {
        "id": name,
        "min_kw": least * KW_PER_MW,
        "max_kw": unit.power_output_maximum * KW_PER_MW,
        "min_up_hours": unit.time_up_minimum if stops else hours + periods,
        "min_down_hours": unit.time_down_minimum if starts else hours + periods,
        "ramp_up_kw_per_hour": unit.ramp_up_limit * KW_PER_MW,
        "ramp_down_kw_per_hour": unit.ramp_down_limit * KW_PER_MW,
        "startup_kw": max(unit.ramp_startup_limit, least) * KW_PER_MW,
        "shutdown_kw": max(unit.ramp_shutdown_limit, least) * KW_PER_MW,
        "startup_cost": unit.startup[0].cost if unit.startup else 0.0,
        "cold_starts": [{"after_hours": start.lag, "cost": start.cost} for start in unit.startup[1:]],
        "cost_curve": cost_curve(unit.points()),
        "must_run": unit.must_run,
        "initially_on": unit.unit_on_t0,
        "initial_kw": unit.power_output_t0 * KW_PER_MW if unit.unit_on_t0 else None,
        "hours_in_state": hours,
    }


def _plant(name: str, plant: PglibRenewable) -> dict[str, Any]:
    least, most = plant.power_output_minimum, plant.power_output_maximum
    return {"id": name, "min_kw": least * KW_PER_MW, "available_kw": most * KW_PER_MW}
