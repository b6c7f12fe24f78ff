"""Simulated days of 200 homes with batteries and 100 cars: python -m tests.benchmarks.large_day [NAME ...]

Each is planned by `commonwatt solve CASE --gap 0.001 --time-limit 60` in a process of its own, whose wall
time and peak memory are printed. Then one quarter-hour of the hardest kind is dispatched.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

HOUR = (np.arange(96) + 0.5) / 4
TIME_OF_USE = np.select([HOUR < 7, (HOUR > 16) & (HOUR < 21)], [0.12, 0.40], 0.21)
MIDDAY = (HOUR > 11) & (HOUR < 15)
EVERYTHING = {"to_grid": True, "shifting": True, "limits": True}

VARIETIES = {
    "plain": {},
    "flat-price": {"import_price": 0.30, "incentive_per_kwh": 0.05, "gamma": 0.01, "to_grid": True},
    "strict": {"incentive_per_kwh": 0.11, "gamma": 0.0025, "to_grid": True},
    "shifting": {"incentive_per_kwh": 0.08, "gamma": 0.005, "shifting": True},
    "limits": {"incentive_per_kwh": 0.05, "gamma": 0.005, "to_grid": True, "limits": True},
    "everything": {"incentive_per_kwh": 0.11, "gamma": 0.0025, **EVERYTHING},
    "lenient": {"incentive_per_kwh": 0.15, "gamma": 0.04, **EVERYTHING},
    "declared": {"incentive_per_kwh": 0.11, "gamma": 0.005, "declared_kwh": 4000, "to_grid": True},
    "negative-prices": {
        "import_price": np.where(MIDDAY, -0.05, TIME_OF_USE).tolist(),
        "export_price": np.where(MIDDAY, -0.10, 0.05).tolist(),
    },
}


def bump(centre, width):
    return np.exp(-(((HOUR - centre) / width) ** 2))


def simulated_day(seed, homes=200, cars=100, to_grid=False, shifting=False, limits=False, **terms):
    """A case in which no two assets are alike."""
    random = np.random.default_rng(seed)
    between = random.uniform

    def store(kwh, kw):
        efficiencies = {"charge_efficiency": between(0.88, 0.97), "discharge_efficiency": between(0.88, 0.97)}
        return {"capacity_kwh": kwh, "min_soc": 0.1, "max_soc": 1.0, "charge_kw": kw, **efficiencies}

    members = []
    for n in range(homes):
        habits = 0.4 + 0.8 * bump(between(6, 9), 1.2) + 1.6 * bump(between(17, 21), 2)
        kw = between(0.6, 1.6) * habits * random.lognormal(0, 0.25, 96)
        load = {"id": f"load{n}", "kind": "load", "kw": kw.round(3).tolist()}
        if shifting:
            load |= {"shift_kw": between(0.1, 0.8), "discomfort": between(0.01, 0.2)}
        rating = between(2.5, 6)
        battery = store(between(5, 15), rating) | {"discharge_kw": rating, "initial_soc": between(0.2, 0.8)}
        assets = [load, {"id": f"battery{n}", "kind": "battery", **battery}]
        if random.random() < 0.7:
            sun = between(1.5, 5) * (bump(between(12, 13.5), 3.2) - 0.03).clip(0) * between(0.75, 1, 96)
            assets.append({"id": f"pv{n}", "kind": "pv", "available_kw": sun.round(3).tolist()})
        if n < cars:
            arrival, rating = int(random.integers(0, 66)), float(random.choice([3.7, 7.4, 11]))
            departure, kwh = min(arrival + int(random.integers(16, 56)), 96), between(40, 80)
            soc, most = between(0.2, 0.6), 0.6 * min(rating, 6) * (departure - arrival) / 4 / kwh
            car = store(kwh, rating) | {
                "discharge_kw": rating * to_grid,
                "arrival_slot": arrival,
                "departure_slot": departure,
                "initial_soc": soc,
                "target_soc": soc + min(between(0.1, 0.4), most),
            }
            assets.append({"id": f"car{n}", "kind": "ev", **car})
        fuse = {"import_limit_kw": between(8, 14), "export_limit_kw": between(3, 6)} if limits else {}
        members.append({"id": f"home{n}", "assets": assets, **fuse})
    return {
        "mechanism": "directrix",
        "slot_minutes": 15,
        "import_price": TIME_OF_USE.tolist(),
        "export_price": 0.05,
        "directrix": (0.2 + bump(between(11, 15), 5)).tolist(),
        "incentive_per_kwh": 0.02,
        "gamma": 0.04,
        "members": members,
    } | terms


def solved(case):
    """The result, the seconds and the peak memory in MB."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "case.json"
        path.write_text(json.dumps(case))
        command = [Path(sys.executable).with_name("commonwatt"), "solve", path, "--json"]
        began = time.perf_counter()
        child = subprocess.Popen([*command, "--gap", "0.001", "--time-limit", "60"], stdout=subprocess.PIPE)
        said = child.stdout.read()
        usage = os.wait4(child.pid, 0)[2]
        return json.loads(said), time.perf_counter() - began, usage.ru_maxrss / 1024


def dispatch_seconds(case):
    """The two schedules that a dispatch needs, with all but the first slot of the day still to come."""
    from commonwatt.optimisation.schedule.case import DirectrixCase
    from commonwatt.optimisation.schedule.demand_response import Programme
    from commonwatt.optimisation.schedule.portfolio import Portfolio
    from commonwatt.optimisation.schedule.rolling import Rolling

    began = time.perf_counter()
    under_way = DirectrixCase.model_validate(case | {"elapsed_slots": 1})
    day = Portfolio.of(under_way)
    Rolling(None).solve(day)
    Rolling(Programme.of(under_way)).solve(day)
    return time.perf_counter() - began


def main(names):
    cases = {name: simulated_day(seed, **terms) for seed, (name, terms) in enumerate(VARIETIES.items())}
    for name in names or cases:
        found, seconds, megabytes = solved(cases[name])
        print(
            f"simulated, {name}: {seconds:.1f} s, {megabytes:.0f} MB, {found['status']}, "
            f"objective {found['objective']:.2f}, gap {found['gap']:.4%}",
            flush=True,
        )
    print(f"simulated, everything, one dispatch: {dispatch_seconds(cases['everything']):.1f} s")


if __name__ == "__main__":
    main(sys.argv[1:])
