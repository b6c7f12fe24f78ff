"""Cases of a few hourly slots, small enough to check by hand."""

from commonwatt.optimisation.schedule.case import DirectrixCase, SharingCase
from commonwatt.optimisation.schedule.planning import solve
from commonwatt.solver.outcome import Limits

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def battery(name="battery", **changes):
    ratings = {"capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5, "initial_soc": 0.5, **LOSSLESS}
    return {"id": name, "kind": "battery", **ratings, **changes}


def car(name="car", **changes):
    stay = {"arrival_slot": 0, "departure_slot": 2, "initial_soc": 0.5, "target_soc": 0.6}
    return {"id": name, "kind": "ev", "capacity_kwh": 40, "charge_kw": 5, **LOSSLESS, **stay, **changes}


def load(kw, name="load", **changes):
    return {"id": name, "kind": "load", "kw": kw, **changes}


def solar(kw, name="pv", **changes):
    return {"id": name, "kind": "pv", "available_kw": kw, **changes}


def document(*assets, member=None, **changes):
    members = [{"id": "home", "assets": list(assets), **(member or {})}]
    return {"slot_minutes": 60, "import_price": [0.1, 0.4], "export_price": 0, "members": members, **changes}


def sharing(*assets, **changes):
    return SharingCase.model_validate({"mechanism": "sharing"} | document(*assets, **changes))


def directrix(*assets, **changes):
    terms = {"mechanism": "directrix", "directrix": 1, "incentive_per_kwh": 0.1, "gamma": 0.25}
    return DirectrixCase.model_validate(terms | document(*assets, **changes))


def plan(case, **limits):
    return solve(case, Limits(**limits))
