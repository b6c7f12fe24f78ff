"""The time of one warm dispatch of the 73-bus system with N-1: python -m tests.benchmarks.dispatch"""

import argparse
import time
from datetime import date

import numpy as np

from commonwatt.optimisation.commitment import planning
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.checker import check_dispatch
from commonwatt.optimisation.commitment.redispatch import Redispatch
from commonwatt.solver.outcome import Limits
from commonwatt_adapters.sources.files.systems.rts_gmlc import RtsGmlc
from tests.servers import ROOT

WINDOW = 4


def secured(case):
    return case.model_copy(update={"network": case.network.model_copy(update={"outages": "all"})})


def part(value, slots):
    """Of a case as plain data, in which the series and nothing else are lists."""
    if isinstance(value, dict):
        return {key: part(item, slots) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(part(item, slots) for item in value)
    return value[slots] if isinstance(value, list) else value


def window(day, first, before):
    """It begins where the dispatch before it left each unit."""
    data = part(day, slice(first, first + WINDOW))
    for unit in data["generators"]:
        running = before.on[unit["id"]][0]
        unit |= {
            "initially_on": running,
            "initial_kw": before.generation_kw[unit["id"]][0] if running else None,
        }
    return CommitmentCase.model_validate(data)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--day", type=date.fromisoformat, default=date(2020, 7, 15))
    parser.add_argument("--windows", type=int, default=96 - WINDOW + 1, help="how many, from midnight on")
    parser.add_argument("--gap", type=float, default=0.02, help="of the commitment, which is not timed")
    options = parser.parse_args()
    if not 2 <= options.windows <= 96 - WINDOW + 1:
        parser.error(f"--windows must be from 2 to {96 - WINDOW + 1}")

    system = RtsGmlc(ROOT.parent / "shared/data/rts-gmlc")
    plan = planning.solve(secured(system.forecast(options.day)), Limits(gap=options.gap))
    print(
        f"commitment of {options.day} on the forecast: {plan.status}, objective {plan.objective:.0f}",
        flush=True,
    )
    on = {name: np.repeat(hours, 4).tolist() for name, hours in plan.on.items()}

    day, redispatch, seconds, short_kwh = (
        secured(system.actual(options.day)).model_dump(),
        Redispatch(),
        [],
        [],
    )
    for first in range(options.windows):
        case, ahead = window(day, first, plan), {name: slots[first:] for name, slots in on.items()}
        began = time.perf_counter()
        plan = redispatch.solve(case, ahead)
        solved = time.perf_counter()
        check_dispatch(case, plan)
        seconds.append((solved - began, time.perf_counter() - solved))
        short_kwh.append(case.hours * sum(miss.amount for miss in plan.shortfalls if miss.slot == 0))

    cold, *warm = seconds
    print(f"first dispatch {cold[0]:.3f} s, and its check {cold[1]:.3f} s")
    for name, times in zip(("dispatch", "check"), np.transpose(warm), strict=True):
        print(
            f"warm {name}, {len(warm)} windows: median {np.median(times):.3f} s, longest {times.max():.3f} s"
        )
    islanding = plan.network.islanding_outages
    covered = len(case.network.lines) - len(islanding)
    print(f"no overload after any of {covered} outages; not covered, as islanding: {', '.join(islanding)}")
    print(f"shed or spilled: {sum(short_kwh) / 1000:.1f} MWh, in {np.count_nonzero(short_kwh)} quarter-hours")


if __name__ == "__main__":
    main()
