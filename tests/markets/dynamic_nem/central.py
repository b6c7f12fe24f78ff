"""The central problem, eq. 11 of Alahmed et al. (2023), as a QP that shares nothing with the market."""

import cvxpy as cp
import numpy as np
from scipy import sparse


def central(case):
    """The least grid bill less utility. `case` is as in a file, with lists."""
    return case["slot_minutes"] / 60 * solve(arrays(case))[0]


def arrays(case):
    members = case["members"]
    owned = [(row, asset) for row, member in enumerate(members) for asset in member["assets"]]
    loads = [(row, asset) for row, asset in owned if asset["kind"] == "elastic_load"]
    slots = len(case["import_price"])

    def table(items, key, otherwise=None):
        return np.array([np.broadcast_to(item.get(key, otherwise), slots) for item in items], float)

    keys = {"kw": None, "reference_price": None, "elasticity": None, "min_kw": 0, "max_kw": np.inf}
    sun, rows = np.zeros((len(members), slots)), [row for row, _ in loads]
    for row, asset in owned:
        sun[row] += asset.get("available_kw", 0)
    return (
        [table([asset for _, asset in loads], *key) for key in keys.items()],
        [table(members, key, 1e3) for key in ("import_limit_kw", "export_limit_kw")],
        [np.array(case[key]) for key in ("import_price", "export_price")],
        sparse.csr_array((np.ones(len(rows)), (rows, range(len(rows)))), (len(members), len(rows))),
        sun,
    )


def solve(arrays):
    """The objective for slots of an hour, and the price in each."""
    (kw, reference, elasticity, least, most), (import_kw, export_kw), (buy, sell), owns, sun = arrays
    drawn, made = cp.Variable(kw.shape), cp.Variable(sun.shape)
    bought, sold = cp.Variable(len(buy), nonneg=True), cp.Variable(len(buy), nonneg=True)
    net = owns @ drawn - made
    balance = cp.sum(net, axis=0) == bought - sold
    limits = [drawn >= least, drawn <= np.minimum(most, kw * (1 - elasticity)), made >= 0, made <= sun]
    slope = reference / (elasticity * kw)
    utility = cp.sum(cp.multiply(reference - slope * kw, drawn)) + cp.sum(cp.multiply(slope / 2, drawn**2))
    objective = cp.Minimize(bought @ buy - sold @ sell - utility)
    problem = cp.Problem(objective, [balance, *limits, net <= import_kw, -net <= export_kw])
    problem.solve(cp.CLARABEL)
    return problem.value, balance.dual_value


def simulated(seed, members, slots, buy=(0.1, 0.4), sell=(-0.05, 0.1), brightest=1):
    """Homes with one to three devices. Most have solar, an envelope and limits on a device."""
    random = np.random.default_rng(seed)

    def load(name):
        kw = random.uniform(0.1, 2, slots)
        terms = {"reference_price": random.uniform(0.1, 0.4), "elasticity": -random.uniform(0.1, 1.5)}
        limits = {"min_kw": 0.05, "max_kw": random.uniform(0.5, 3)} if random.random() < 0.5 else {}
        return {"id": name, "kind": "elastic_load", "kw": kw.tolist(), **terms, **limits}

    def member(name):
        assets = [load(f"{name}-{n}") for n in range(random.integers(1, 4))]
        if random.random() < 0.8:
            sun = random.uniform(2, 9) * brightness * random.uniform(0.8, 1, slots)
            assets.append({"id": f"{name}-pv", "kind": "pv", "available_kw": sun.tolist()})
        limits = {"import_limit_kw": random.uniform(0.5, 5), "export_limit_kw": random.uniform(0, 4)}
        return {"id": name, "assets": assets, **(limits if random.random() < 0.8 else {})}

    brightness = brightest * np.sin(np.pi * (2 * (np.arange(slots) + 0.5) / slots - 0.5)).clip(0)
    import_price = random.uniform(*buy, slots)
    return {
        "mechanism": "dynamic_nem",
        "slot_minutes": 15,
        "import_price": import_price.tolist(),
        "export_price": np.minimum(random.uniform(*sell, slots), import_price).tolist(),
        "members": [member(f"m{n}") for n in range(members)],
    }
