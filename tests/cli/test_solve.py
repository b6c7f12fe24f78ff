import json
from pathlib import Path

import pytest

PAIR = {"mechanism": "allocation", "rule": "shapley", "costs": {"ash": 3, "birch": 1, "ash+birch": 2}}
EVENING = {
    "mechanism": "sharing",
    "slot_minutes": 60,
    "import_price": [0.1, 0.5],
    "export_price": 0,
    "members": [{"id": "ash", "assets": [{"id": "pump", "kind": "load", "kw": 2, "shift_kw": 1}]}],
}


def solved(run, case, flags="", **outcome):
    Path("case.json").write_text(json.dumps(case))
    return run(f"solve case.json {flags}", **outcome)


def test_every_kind_of_case_accepts_every_flag(run):
    flags = "--gap 0.01 --time-limit 30 --json"
    assert json.loads(solved(run, PAIR, flags))["shares"] == {"ash": 2, "birch": 0}
    result = json.loads(solved(run, EVENING, flags))
    assert result["schedule"]["pump"] == pytest.approx([3, 1], abs=1e-4)
    assert result["objective"] == pytest.approx(0.8, abs=1e-4)


def test_a_result_is_shown_as_a_table(run):
    assert ["birch", "0.0000", "1.0000"] in [line.split() for line in solved(run, PAIR).splitlines()]
    assert "01:00" in solved(run, EVENING)


@pytest.mark.parametrize(
    ("case", "flags", "cause"),
    [
        (EVENING | {"mechanism": "auction"}, "", "coupon"),
        (EVENING | {"export_price": [0, 0, 0]}, "", "values, but the other series have"),
        ([], "", "case.json"),
        (EVENING, "--gap 5", "--gap is 5"),
        (EVENING, "--time-limit 0", "--time-limit is 0"),
    ],
)
def test_a_bad_case_or_flag_is_refused_with_its_cause(run, case, flags, cause):
    assert cause in solved(run, case, flags, fails=True)


@pytest.mark.parametrize("name", ["coupon-day", "coupon-flat-rate", "directrix-day", "directrix-two-cars"])
def test_the_reference_cases_are_met(run, shared, name):
    expected = json.loads((shared / "cases/expected.json").read_text())[name]["objective"]
    result = json.loads(solved(run, json.loads((shared / f"cases/{name}.json").read_text()), "--json"))
    assert result["objective"] == pytest.approx(expected, rel=2e-4) and result["bound"] <= expected * (
        1 + 1e-6
    )
