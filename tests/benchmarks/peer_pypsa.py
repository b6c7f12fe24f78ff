"""PyPSA on HiGHS, for a coupon case of fixed demand and linear costs: peer_pypsa.py CASE GAP SECONDS"""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pypsa

KW_PER_MW = 1000


def network_of(case):
    """In MW, the scale that suits the solver."""
    hours = case["slot_minutes"] / 60
    network = pypsa.Network()
    network.set_snapshots(range(len(case["baseline_kw"])))
    network.snapshot_weightings = network.snapshot_weightings * hours
    network.add("Bus", "bus")
    network.add("Load", "demand", bus="bus", p_set=np.array(case["baseline_kw"]) / KW_PER_MW)

    def each(key):
        return np.array([unit[key] for unit in case["generators"]])

    up, down = (
        [math.ceil(least / hours) for least in each(key)] for key in ("min_up_hours", "min_down_hours")
    )
    network.add(
        "Generator",
        list(each("id")),
        bus="bus",
        committable=True,
        p_nom=each("max_kw") / KW_PER_MW,
        p_min_pu=each("min_kw") / each("max_kw"),
        marginal_cost=each("cost_per_kwh") * KW_PER_MW,
        stand_by_cost=each("cost_per_hour"),
        start_up_cost=each("startup_cost"),
        min_up_time=up,
        min_down_time=down,
        up_time_before=each("initially_on") * up,
        down_time_before=~each("initially_on") * down,
    )
    # Curtailment is a sink with a price. A reward for producing would shift the objective, and so the gap.
    for plant in case["renewables"]:
        mw = np.array(plant["available_kw"]) / KW_PER_MW
        price = plant["curtailment_cost_per_kwh"] * KW_PER_MW
        network.add("Load", plant["id"], bus="bus", p_set=-mw)
        sink = {"sign": -1, "p_nom": mw.max(), "p_max_pu": mw / mw.max(), "marginal_cost": price}
        network.add("Generator", f"curtailed {plant['id']}", bus="bus", **sink)
    return network


def main(path, gap, seconds):
    network = network_of(json.loads(Path(path).read_text()))
    options = {"mip_rel_gap": float(gap), "time_limit": float(seconds), "output_flag": False}
    # The direct interface is PyPSA's quickest: it writes no file for the solver.
    _, status = network.optimize(solver_name="highs", io_api="direct", solver_options=options)
    info = network.model.solver_model.getInfo()
    found = {"objective": network.objective, "bound": info.mip_dual_bound, "gap": info.mip_gap}
    print(json.dumps(found | {"status": status}))


if __name__ == "__main__":
    main(*sys.argv[1:])
