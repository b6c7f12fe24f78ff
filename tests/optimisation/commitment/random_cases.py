"""Small cases in which every feature turns up, in every combination, at any scale."""

import numpy as np

from tests.optimisation.commitment.cases import case


def random_unit(random, name, scale):
    def maybe(*values):
        return None if random.random() < 0.4 else random.choice(values) * scale

    least, span = random.choice([-10, 0, 20, 20, 45]), random.choice([0, 30, 60, 60])
    corners = least + np.array([0, 0.3, 0.7, 1]) * span
    costs = np.cumsum([0.5, *(np.diff(corners) * np.sort(random.uniform(0, 0.2, 3)))])
    curve = [
        {"kw": kw * scale, "cost_per_hour": cost * scale} for kw, cost in zip(corners, costs, strict=True)
    ]
    start = random.uniform(0, 3) * scale
    return {
        "id": name,
        "min_kw": least * scale,
        "max_kw": (least + span) * scale,
        "min_up_hours": random.choice([0, 0.7, 1.5, 2]),
        "min_down_hours": random.choice([0, 0, 0.7, 1.5]),
        "startup_cost": start,
        "cold_starts": [{"after_hours": hours, "cost": start + 3 * hours * scale} for hours in (0.7, 1.5)][
            random.integers(3) :
        ],
        "cost_per_hour": random.uniform(0, 4) * scale,
        "cost_per_kwh": random.uniform(0.02, 0.3),
        "cost_per_kw2h": random.choice([0, 0, 0.002]) / scale,
        "cost_curve": curve if span and random.random() < 0.5 else [],
        "ramp_up_kw_per_hour": maybe(20, 50, 200),
        "ramp_down_kw_per_hour": maybe(20, 50, 200),
        "startup_kw": maybe(max(least, 0), max(least, 0) + 15),
        "shutdown_kw": maybe(max(least, 0), max(least, 0) + 20),
        "must_run": random.random() < 0.1,
        "out_slots": int(random.random() < 0.1),
        "initially_on": random.random() < 0.5,
        "initial_kw": maybe(least, least + span / 2, least + span),
        "hours_in_state": [None, 0.5, 1][random.integers(3)],
    }


def random_network(random, scale, slots):
    ends = ["ab", "bc", "ca", "cd"]
    lines = [
        {
            "id": name,
            "from_bus": name[0],
            "to_bus": name[1],
            "reactance": random.choice([1, 2, 3]) if name != "ca" else random.choice([2, -0.5]),
            "limit_kw": random.choice([45, 90]) * scale,
            "emergency_limit_kw": 95 * scale,
            "shift_kw": random.choice([0, 0, 0, 10]) * scale,
        }
        for name in ends
    ]
    buses = [
        {"id": name, "zone": zone, "demand_share": random.uniform(0.1, 1, slots)}
        for name, zone in zip("abcd", "xxyy", strict=True)
    ]
    out = [random.choice(ends)] if random.random() < 0.25 else []
    return {"buses": buses, "lines": lines, "outages": ["all", []][random.integers(2)], "lines_out": out}


def random_case(seed, units=2, slots=4):
    random, scale = np.random.default_rng(seed), [0.01, 1, 1e5][seed % 3]
    network = random_network(random, scale, slots) if random.random() < 0.3 else None

    def placed(item):
        return item | {"bus": str(random.choice(list("abcd"))) if network else None}

    wind = {"id": "wind", "available_kw": random.uniform(0, 90, slots) * scale, "min_kw": 5 * scale}
    store = {"id": "store", "capacity_kwh": 20 * scale, "charge_kw": 15 * scale, "discharge_kw": 15 * scale}
    grid = {
        "import_price": random.uniform(-0.1, 0.9, slots),
        "import_limit_kw": random.choice([30, 150]) * scale,
    }
    return case(
        slot_minutes=30,
        baseline_kw=random.uniform(30, 140, slots) * scale,
        slope=-random.uniform(0.002, 0.02, slots) / scale,
        max_response=random.choice([0, 0.25]),
        reserve_kw=random.choice([0, 0, 8]) * random.integers(2, size=slots) * scale,
        elapsed_slots=int(random.random() < 0.1),
        generators=[placed(random_unit(random, f"unit{n}", scale)) for n in range(units)],
        renewables=[placed(wind | {"curtailment_cost_per_kwh": random.choice([0, 0.3])})],
        storage=[placed(store | {"final_soc": random.choice([0.2, 0.5])})] if random.random() < 0.3 else [],
        grid=placed(grid) if random.random() < 0.8 else None,
        network=network,
    )
