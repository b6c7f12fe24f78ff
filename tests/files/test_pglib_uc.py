import json
import re
from contextlib import suppress
from pathlib import Path
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.schema import Refused
from commonwatt_adapters.documents.document import Document
from commonwatt_adapters.documents.trees import from_json
from commonwatt_adapters.sources.files.systems.pglib_uc import read_pglib_uc
from tests.files.systems import thermal, three_hours


def read(data):
    text = json.dumps(data, indent=1)
    return read_pglib_uc(Document(Path("day.json"), text, from_json(text), is_json=True))


def curve(*points):
    return {"piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points]}


def starts(*lags):
    return {"startup": [{"lag": lag, "cost": cost} for lag, cost in lags]}


def test_a_day_is_read_in_kw_with_fixed_demand():
    case = read(three_hours()).case
    assert (list(case.baseline_kw), list(case.reserve_kw)) == ([6e3, 25e3, 40e3], [0, 2e3, 2e3])
    assert case.hours == 1 and case.max_response == 0 and list(case.renewables[0].min_kw) == [2e3, 0, 0]
    assert case.generators[0].model_dump(exclude_defaults=True, exclude={"cost_curve"}) == {
        "id": "coal",
        "min_kw": 10e3,
        "max_kw": 50e3,
        "ramp_up_kw_per_hour": 20e3,
        "ramp_down_kw_per_hour": 30e3,
        "startup_kw": 25e3,
        "shutdown_kw": 15e3,
        "min_up_hours": 2,
        "min_down_hours": 1,
        "hours_in_state": 2,
        "startup_cost": 40,
        "cold_starts": ({"after_hours": 3, "cost": 70},),
    }


def test_a_unit_with_one_output_has_a_curve_of_one_point():
    fixed = {"power_output_maximum": 10, "unit_on_t0": 1.0, "power_output_t0": 10, "time_up_t0": 7}
    unit = read(three_hours(fixed | curve((10, 100), (10, 100)))).case.generators[0]
    assert [(point.kw, point.cost_per_hour) for point in unit.cost_curve] == [(10e3, 100)]
    assert (unit.initial_kw, unit.hours_in_state) == (10e3, 7)


def test_a_start_up_limit_below_the_minimum_keeps_a_unit_off():
    unit = read(three_hours({"ramp_startup_limit": 5})).case.generators[0]
    assert unit.min_down_hours - unit.hours_in_state >= 3


@given(st.lists(st.text("a_2 /é.", max_size=3) | st.just("x" * 70), unique=True, max_size=6))
def test_any_names_become_ids_of_their_own_and_valid_ones_are_kept(names):
    wind = three_hours()["renewable_generators"]["wind"]
    plant = {
        "thermal_generators": dict.fromkeys(names, thermal()),
        "renewable_generators": dict.fromkeys(names, wind),
    }
    converted = read(three_hours(**plant))
    for name, unit in zip(names, converted.case.generators, strict=True):
        valid = re.fullmatch(r"\w[\w.]{0,63}", name)
        assert unit.id == name if valid else f"{name!r} is called {unit.id}." in converted.notes


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (
            three_hours({"power_output_minimum": 60}),
            "line 16: thermal_generators.coal.power_output_minimum is 60, above",
        ),
        (
            three_hours(curve((10, 0), (30, 600), (50, 700))),
            "coal.piecewise_production is not convex: a MWh costs 30 below 30 MW",
        ),
        (
            three_hours(curve((10, 100))),
            "coal.piecewise_production does not cover the unit's range, 10 to 50 MW",
        ),
        (three_hours(curve((50, 700), (10, 100))), "must be in order of output"),
        (three_hours(starts((1, 70), (3, 40))), "coal.startup[1] must have a longer lag"),
        (three_hours(starts((2, 40), (3, 70))), "coal.startup[0].lag is 2, above time_down_minimum"),
        (three_hours({"unit_on_t0": 1}), "coal.power_output_t0 is 0, outside"),
        (three_hours({"ramp_up_limit": "fast"}), "coal.ramp_up_limit is 'fast'; it must be a number"),
        (three_hours(reserves=[1, 2]), "line 8: reserves has 2 values, but time_periods is 3"),
        (
            three_hours(
                renewable_generators={"sun": {"power_output_minimum": [0, 9, 0], "power_output_maximum": 5}}
            ),
            "renewable_generators.sun.power_output_minimum[1] is 9, above power_output_maximum (5)",
        ),
    ],
)
def test_a_fault_is_named_in_the_terms_of_the_file(data, cause):
    with pytest.raises(Refused, match=f"^day.json.*{re.escape(cause)}"):
        read(data)


@given(st.builds(Random, st.integers()))
def test_a_damaged_file_is_read_or_refused_by_name(random):
    for _ in range(5):
        data = three_hours()
        part = data
        while isinstance(
            part[key := random.choice(list(part) if isinstance(part, dict) else range(len(part)))],
            dict | list,
        ):
            if random.random() < 0.2:
                break
            part = part[key]
        part[key] = random.choice([None, 0, -1, 1e11, float("nan"), "x", [], {}, [[1]], True])
        with suppress(Refused):
            assert read(data).case.slots == 3
