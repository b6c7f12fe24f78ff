"""Cases of four hours that can be checked by hand."""

from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.planning import solve
from commonwatt.solver.outcome import Limits


def case(**changes):
    """A kWh is worth 0.20 after fees, and each point of coupon moves demand by 1 kW."""
    usual = {
        "mechanism": "coupon",
        "slot_minutes": 60,
        "retail_price": 0.30,
        "fees": 0.10,
        "coupon_value": 0.01,
        "baseline_kw": [100] * 4,
        "slope": -0.01,
        "max_response": 0.25,
    }
    return CommitmentCase.model_validate(usual | changes)


def unit(name="gas", **changes):
    return {"id": name, "max_kw": 200, "cost_per_kwh": 0.20} | changes


def plan(**changes):
    return solve(case(**changes), Limits())
