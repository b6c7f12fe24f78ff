"""Simulated cases of the pricing game."""

import numpy as np

from commonwatt.optimisation.pricing.case import SharedStorageCase
from commonwatt.optimisation.pricing.planning import solve
from commonwatt.solver.outcome import Limits
from tests.optimisation.schedule.cases import battery, car, load, solar


def case(members, **changes):
    band = {"min_price": 0, "max_price": 0.4, "max_mean_price": 0.4}
    tariff = {"slot_minutes": 60, "import_price": 0.3, "export_price": 0.1}
    return SharedStorageCase.model_validate(
        {"mechanism": "shared_storage", "members": members, **tariff, **band, **changes}
    )


def plan(members, **changes):
    return solve(case(members, **changes), Limits())


def member(name, *assets, **more):
    return {"id": name, "assets": list(assets), **more}


def towns(count, slots, seed=0):
    """Communities with sun, a shiftable load and a battery, under a tariff with an evening peak."""
    random, hour = np.random.default_rng(seed), (np.arange(slots) + 0.5) * 24 / slots
    sun, price = (
        np.cos((hour - 12.5) / 4).clip(0),
        np.select([hour < 7, abs(hour - 18.5) < 2.5], [0.12, 0.4], 0.21),
    )
    members = []
    for n in range(count):
        kw = random.uniform(3, 7) * (1 + 0.4 * np.cos((hour - random.uniform(10, 20)) / 3))
        kw *= random.uniform(0.8, 1.2, slots)
        ratings = {
            "capacity_kwh": random.uniform(15, 40),
            "charge_kw": 10,
            "discharge_kw": 10,
            "min_soc": 0.1,
        }
        assets = (
            load(kw, f"load{n}", shift_kw=0.3 * kw, discomfort=0.05),
            solar(random.uniform(2, 30) * sun, f"pv{n}"),
            battery(f"battery{n}", **ratings, charge_efficiency=0.92, discharge_efficiency=0.92),
        )
        members.append(member(f"town{n}", *assets))
    band = {"min_price": 0.04, "max_price": 1.2 * price, "max_mean_price": price.mean()}
    return case(members, slot_minutes=24 * 60 // slots, import_price=price, export_price=0.05, **band)


def awkward(seed, slots=4):
    """Cars, groups, limits that may not be keepable, and prices below zero or the wrong way round."""
    random, members = np.random.default_rng(seed), []
    for n in range(3):
        assets = (
            load(random.uniform(0, 5, slots), f"l{n}", shift_kw=1, discomfort=random.choice([0, 0.05])),
            solar(random.uniform(0, 8, slots), f"p{n}", curtailable=bool(random.random() < 0.7)),
            battery(f"b{n}", charge_efficiency=0.9, wear_cost_per_kwh=random.choice([0, 0.02])),
            car(
                f"c{n}", arrival_slot=1, departure_slot=3, discharge_kw=2, target_soc=random.uniform(0.5, 0.8)
            ),
        )
        limits = {
            key: random.uniform(1, 6)
            for key in ("import_limit_kw", "export_limit_kw")
            if random.random() < 0.2
        }
        chosen = (asset for asset in assets if random.random() < 0.6)
        members.append(member(f"m{n}", *chosen, group="pair" if n and seed % 2 else None, **limits))
    buy = random.uniform(-0.1 if seed % 3 == 0 else 0.1, 0.4, slots)
    sell = np.full(slots, 0.05) if seed % 4 else buy - 0.15
    limit = {"import_limit_kw": random.uniform(2, 10)} if seed % 5 == 0 else {}
    band = {"min_price": -1, "max_price": 0.5, "max_mean_price": np.maximum(buy, sell).mean() + 0.01}
    return case(members, import_price=buy, export_price=sell, effort=0.1, **band, **limit)
