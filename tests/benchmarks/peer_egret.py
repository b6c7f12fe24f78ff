"""Egret's tight formulation on HiGHS: python peer_egret.py PGLIB_UC_FILE GAP SECONDS"""

import json
import sys

from egret.models.unit_commitment import create_tight_unit_commitment_model
from egret.parsers.pglib_uc_parser import create_ModelData
from pyomo.contrib.appsi.solvers import Highs


def main(path, gap, seconds):
    model = create_tight_unit_commitment_model(
        create_ModelData(path), network_constraints="copperplate_power_flow"
    )
    # Egret's own entry point passes no gap on to HiGHS.
    solver = Highs()
    solver.config.mip_gap, solver.config.time_limit = float(gap), float(seconds)
    result = solver.solve(model)
    objective, bound = result.best_feasible_objective, result.best_objective_bound
    found = {"objective": objective, "bound": bound, "gap": (objective - bound) / abs(objective)}
    print(json.dumps(found | {"status": result.termination_condition.name}))


if __name__ == "__main__":
    main(*sys.argv[1:])
