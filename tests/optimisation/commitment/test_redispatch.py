import subprocess
import sys

from pytest import approx

from commonwatt.optimisation.commitment.checker import check_dispatch
from commonwatt.optimisation.commitment.redispatch import Redispatch
from commonwatt.solver.linear_program import LinearProgram
from commonwatt.solver.outcome import PlanFailed
from tests.optimisation.commitment.cases import case, unit
from tests.optimisation.commitment.test_network import UNITS, triangle

SLOW = {"initially_on": True, "ramp_up_kw_per_hour": 20, "ramp_down_kw_per_hour": 20}


def window(**changes):
    return case(**{"max_response": 0, "baseline_kw": [100, 100], "grid": {"import_price": 1}} | changes)


def dispatched(problem, on, redispatch=None):
    found = (redispatch or Redispatch()).solve(problem, on)
    check_dispatch(problem, found)
    return found


def test_a_slow_unit_rises_early_for_wind_that_will_drop():
    wind = {"id": "wind", "available_kw": [100, 60]}
    found = dispatched(
        window(generators=[unit(initial_kw=10, **SLOW)], renewables=[wind]), {"gas": [True] * 2}
    )
    assert found.generation_kw["gas"] == approx([20, 40])


def test_a_unit_comes_down_in_time_for_a_stop_beyond_the_window():
    found = dispatched(window(generators=[unit(initial_kw=90, **SLOW)]), {"gas": [True] * 4 + [False]})
    assert found.generation_kw["gas"] == approx([80, 60])
    assert found.notes == ()


def test_an_output_too_high_for_the_next_stop_is_moved_and_a_note_says_so():
    found = Redispatch().solve(window(generators=[unit(initial_kw=90, **SLOW)]), {"gas": [True, False]})
    assert found.generation_kw["gas"] == approx([20, 0])
    assert found.notes == ("gas cannot keep its limits from 90 kW, and is taken to start from 40 kW.",)


def test_a_tripped_unit_is_off_and_the_shortfall_is_priced():
    problem = window(generators=[unit(initial_kw=100, out_slots=1, **SLOW)], grid=None)
    found = dispatched(problem, {"gas": [True] * 2})
    assert (found.status, found.on["gas"]) == ("degraded", (False, True))
    assert found.imbalance_kw == approx([100, 80])
    assert found.marginal_price == approx([found.penalty_per_kwh] * 2)


def test_limits_kept_from_earlier_calls_follow_the_network_and_the_window():
    redispatch, on = Redispatch(), {"cheap": [True] * 2, "dear": [True] * 2}
    for changes, baseline_kw, cheap_kw in [
        ({}, [90, 90], [60, 60]),
        ({}, [30], [30]),
        ({"lines_out": ["ab"]}, [90], [40]),
        ({}, [30, 90], [30, 60]),
    ]:
        network = triangle({"limit_kw": 40}, **changes)
        problem = window(generators=UNITS, network=network, baseline_kw=baseline_kw, grid=None)
        assert dispatched(problem, on, redispatch).generation_kw["cheap"] == approx(cheap_kw)


def test_a_solver_that_fails_still_leaves_a_dispatch_within_the_lines(monkeypatch):
    def fail(*_, **__):
        raise PlanFailed("there is no memory")

    monkeypatch.setattr(LinearProgram, "solve", fail)
    problem = window(generators=UNITS, network=triangle({"limit_kw": 40}), grid=None)
    found = dispatched(problem, {"cheap": [True] * 2, "dear": [True] * 2})
    assert (found.status, found.network.flow_kw["ac"]) == ("degraded", approx([40, 40]))
    assert "no memory" in found.notes[0]


def test_one_bus_without_ramps_loads_no_solver():
    code = f"""
import sys
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.redispatch import Redispatch
problem = CommitmentCase.model_validate_json({window(generators=[unit()]).model_dump_json()!r})
print(Redispatch().solve(problem, {{"gas": [True] * 2}}).objective, {{"cvxpy", "highspy"}} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["40.0", "set()"]
