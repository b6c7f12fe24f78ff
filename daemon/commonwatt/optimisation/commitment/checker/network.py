"""No line is overloaded, as the network stands or after the loss of any line that is covered."""

import numpy as np

from commonwatt.optimisation.commitment.case import LoadedNetwork, NetworkPlan
from commonwatt.optimisation.commitment.checker.audit import TOLERANCE, Audit, column, require
from commonwatt.optimisation.commitment.checker.demand import proportions, ratio
from commonwatt.schema import Floats

# A flow gathers the rounding of every bus.
FLOW_TOLERANCE_FACTOR = 10


def check_network(audit: Audit, network: LoadedNetwork, stated: NetworkPlan) -> None:
    from commonwatt.optimisation.commitment.checker.power_flow import (
        cached_angle_flow,  # scipy is slow to import.
    )

    row = {bus.id: n for n, bus in enumerate(network.buses)}
    lines = [line for line in network.lines if line.id not in network.lines_out]
    names = [f"line {line.id}" for line in lines]
    angle_flow = cached_angle_flow(
        len(row), tuple((row[x.from_bus], row[x.to_bus], x.reactance, x.shift_kw) for x in lines)
    )
    demand_share = proportions(audit, (bus.demand_share for bus in network.buses))
    injected = _injections(audit, network, stated, demand_share)
    for island in range(angle_flow.islands):
        buses = np.flatnonzero(angle_flow.island_of == island)
        fault = f"supply is not demand on the island of bus {network.buses[buses[0]].id}"
        require(audit.same(injected[buses].sum(axis=0), 0), fault)

    tolerance, flow = FLOW_TOLERANCE_FACTOR * audit.tolerance_kw, angle_flow.flows(injected)
    require(np.abs(flow) <= column(line.limit_kw for line in lines) + tolerance, "is overloaded", names)
    misstated = np.abs(flow - audit.rows(stated.flow_kw[line.id] for line in lines))
    require(misstated <= tolerance, "has its flow misstated", names)
    for name in network.lines_out:
        require(audit.same(stated.flow_kw.get(name, 0.0), 0), f"line {name} is out, and carries power")

    emergency = column(line.emergency_limit_kw or line.limit_kw for line in lines) + tolerance
    islanding = set()
    for lost, line in enumerate(lines):
        if network.outages == "all" or line.id in network.outages:
            if angle_flow.splits(lost):
                islanding.add(line.id)
            else:
                kept = np.abs(angle_flow.flows(injected, lost)) <= emergency
                require(kept, f"is overloaded after the loss of {line.id}", names)
    wrong = ", ".join(sorted(islanding ^ set(stated.islanding_outages)))
    require(not wrong, f"the outages that would cut a bus off are misstated: {wrong}")

    prices = audit.rows(stated.marginal_price[name] for name in row)
    off = np.abs((demand_share * prices).sum(axis=0) - audit.plan.marginal_price)
    agrees = (off <= TOLERANCE * np.abs(prices).max(axis=0)) | (audit.case.baseline_kw == 0)
    require(agrees, "the marginal price is not the mean of the buses'")


def _injections(audit: Audit, network: LoadedNetwork, stated: NetworkPlan, demand_share: Floats) -> Floats:
    """Return the power that each bus gives to the lines."""
    case, plan = audit.case, audit.plan
    row: dict[str | None, int] = {None: 0} | {bus.id: n for n, bus in enumerate(network.buses)}
    kw = proportions(audit, (bus.feed_in_share for bus in network.buses)) * case.feed_in_kw
    for name, zone in stated.zones.items():
        inside = np.array([bus.zone == name for bus in network.buses])
        kw[inside] -= ratio(demand_share[inside], demand_share[inside].sum(axis=0)) * zone.demand_kw
    for unit in case.generators:
        kw[row[unit.bus]] += plan.generation_kw[unit.id]
    for plant in case.renewables:
        kw[row[plant.bus]] += plan.generation_kw[plant.id]
    for store in case.storage:
        kw[row[store.bus]] -= plan.storage_kw[store.id]
    if case.grid:
        kw[row[case.grid.bus]] += plan.grid_kw
    for name, imbalance in stated.imbalance_kw.items():
        kw[row[name]] += imbalance
    return kw
