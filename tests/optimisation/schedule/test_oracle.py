"""Random small days against a mixed-integer model that is written from the rules alone."""

import cvxpy as cp
import numpy as np
import pytest

from commonwatt.optimisation.schedule import model
from tests.optimisation.schedule.cases import battery, car, directrix, load, plan, solar

SLOTS = 4


def random_day(seed):
    random = np.random.default_rng(seed)
    between = random.uniform

    def ratings():
        losses = {"charge_efficiency": between(0.7, 1), "discharge_efficiency": between(0.7, 1)}
        return {"discharge_kw": between(1, 5), "wear_cost_per_kwh": random.choice([0, 0.03]), **losses}

    def limits(kw):
        both = {"import_limit_kw": between(kw, 2 * kw), "export_limit_kw": between(0, kw)}
        return {key: limit for key, limit in both.items() if random.random() < 0.4}

    twin = {"capacity_kwh": between(3, 10), "initial_soc": random.choice([0, 0.5, 1]), **ratings()}
    demand = load(between(0, 3, SLOTS), shift_kw=between(0, 1), discomfort=random.choice([0, 0.1]))
    stay = {"arrival_slot": int(random.integers(2)), "departure_slot": int(random.integers(3, 5))}
    members = [
        {"id": "ash", "assets": [demand, solar(between(0, 4, SLOTS)), battery(**twin)], **limits(3)},
        {"id": "birch", "assets": [car(**stay, **ratings()), battery("twin", **twin)], **limits(3)},
    ]
    price = between(-0.2, 0.4, SLOTS)
    return directrix(
        members=members,
        import_price=price,
        export_price=price - between(-0.03, 0.2, SLOTS),
        directrix=between(0.1, 1, SLOTS),
        incentive_per_kwh=between(0, 0.4),
        gamma=random.choice([0.02, 0.1]),
        declared_kwh=between(8, 11) if random.random() < 0.2 else None,
        **limits(5),
    )


def best_known(case):
    """The least objective among the best schedules under tangents of the revenue, all within every limit."""
    rules, costs = [], []

    def one_way(inward_kw, outward_kw):
        inward, outward = cp.Variable(SLOTS, nonneg=True), cp.Variable(SLOTS, nonneg=True)
        way = cp.Variable(SLOTS, boolean=True)
        rules.extend([inward <= cp.multiply(inward_kw, way), outward <= cp.multiply(outward_kw, 1 - way)])
        return inward, outward

    def power(asset):
        if asset.kind == "pv":
            return cp.Variable(SLOTS, bounds=[-asset.available_kw, 0])
        if asset.kind == "load":
            shift = cp.Variable(SLOTS, bounds=[-np.minimum(asset.kw, asset.shift_kw), float(asset.shift_kw)])
            rules.append(cp.sum(shift) == 0)
            # Secants lie above the square, so the objective is never understated.
            square, knots = cp.Variable(SLOTS), np.linspace(-1, 1, 21)
            rules.extend(square >= (2 * a + 0.1) * shift - a * (a + 0.1) for a in knots[:-1])
            costs.append(asset.discomfort * cp.sum(square))
            return asset.kw + shift
        slot, is_car = np.arange(SLOTS), asset.kind == "ev"
        here = (asset.arrival_slot <= slot) & (slot < asset.departure_slot) if is_car else slot >= 0
        taken, given = one_way(asset.charge_kw * here, asset.discharge_kw * here)
        stored = cp.cumsum(taken * asset.charge_efficiency - given / asset.discharge_efficiency)
        soc = asset.initial_soc + stored / asset.capacity_kwh
        end = soc[-1] >= asset.target_soc if is_car else soc[-1] == asset.initial_soc
        rules.extend([soc >= asset.min_soc, soc <= asset.max_soc, end])
        costs.append(asset.wear_cost_per_kwh * cp.sum(given))
        return taken - given

    def limited(kw, connection):
        if connection.import_limit_kw is not None:
            rules.append(kw <= connection.import_limit_kw)
        if connection.export_limit_kw is not None:
            rules.append(-kw <= connection.export_limit_kw)
        return kw

    net = limited(sum(limited(sum(map(power, member.assets)), member) for member in case.members), case)
    bought, sold = one_way(30, 30)
    rules.append(net == bought - sold)
    cost = sum(costs) + case.import_price @ bought - case.export_price @ sold
    volume = cp.sum(net)
    if case.declared_kwh:
        rules.append(volume == case.declared_kwh)
    off = cp.norm1(net - volume * case.directrix / case.directrix.sum()) / (SLOTS * case.gamma)
    height, slope = cp.Parameter(), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cost - case.incentive_per_kwh * (height * volume - slope * off)), rules)
    least = np.inf
    for u in (0, 0.3, 0.7, 1.2, 2, 3, 30):
        height.value, slope.value = (1 + u) * np.exp(-u), np.exp(-u)
        if np.isinf(problem.solve(cp.HIGHS)):
            break
        kwh = max(volume.value, 1e-9)
        least = min(least, cost.value - case.incentive_per_kwh * kwh * np.exp(-off.value / kwh))
    return least


@pytest.mark.parametrize("seed", range(8))
def test_no_schedule_beats_the_bound_by_either_method_of_solving(seed, monkeypatch):
    case = random_day(seed)
    least, found = best_known(case), plan(case)
    assert np.isfinite(least) == (found.status != "degraded")
    assert found.bound <= least + 1e-5
    assert found.objective <= least + 2e-4 * abs(least) + 1e-5

    monkeypatch.setattr(model, "LARGE", 0)
    found = plan(case)
    assert found.bound <= least + 1e-5
    assert found.status != "optimal" or found.objective <= least + 2e-4 * abs(least) + 1e-5
