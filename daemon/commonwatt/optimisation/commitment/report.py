"""A dispatch's arrays are turned here into the plan that is published."""

import numpy as np

from commonwatt.optimisation.commitment import demand
from commonwatt.optimisation.commitment.case import CommitmentPlan, NetworkPlan, ZonePlan
from commonwatt.optimisation.commitment.dispatch import CostedDispatch
from commonwatt.optimisation.commitment.system import PowerSystem
from commonwatt.schema import Floats
from commonwatt.solver.outcome import Outcome


def build_plan(system: PowerSystem, chosen: CostedDispatch, outcome: Outcome) -> CommitmentPlan:
    case, locations, kw = system.case, system.locations, chosen.kw
    zone_coupons = demand.coupons(case, locations.zone_share, -kw.demand)
    coupons = (locations.zone_share * zone_coupons).sum(axis=0)
    curtailed_kw = (system.offers.renewables.upper - kw.renewables).sum(axis=0)
    units, plants = [unit.id for unit in case.generators], [plant.id for plant in case.renewables]
    return CommitmentPlan(
        **dict(outcome) | {"notes": outcome.notes + _initial_output_notes(system, chosen)},
        demand_kw=case.baseline_kw - kw.demand.sum(axis=0),
        coupons=coupons,
        equivalent_price=case.retail_price - case.coupon_value * coupons,
        marginal_price=(locations.demand_share * chosen.price).sum(axis=0),
        generation_kw=dict(zip(units + plants, [*kw.thermal, *kw.renewables], strict=True)),
        on=dict(zip(units, map(tuple, chosen.running.on.tolist()), strict=True)),
        storage_kw={store.id: row for store, row in zip(case.storage, chosen.storage_kw, strict=True)},
        reserve_kw=dict(zip(units, chosen.reserve_kw, strict=True)) if system.reserve_kw.any() else {},
        network=_network(system, chosen, zone_coupons),
        grid_kw=kw.grid.sum(axis=0),
        imbalance_kw=kw.imbalance.sum(axis=0),
        curtailed_kw=curtailed_kw,
        curtailed_kwh=case.hours * float(curtailed_kw.sum()),
        penalty_per_kwh=system.penalty_per_kwh,
    )


def _initial_output_notes(system: PowerSystem, chosen: CostedDispatch) -> tuple[str, ...]:
    fleet, units = system.fleet, system.case.generators
    taken_kw = (fleet.min_kw + chosen.running.initial_kw)[:, 0]
    return tuple(
        f"{units[n].id} cannot keep its limits from {units[n].initial_kw:g} kW,"
        f" and is taken to start from {taken_kw[n]:g} kW."
        for n in np.flatnonzero(
            np.abs(chosen.running.initial_kw - fleet.initial_kw) > 100 * fleet.tolerance_kw
        )
    )


def _network(system: PowerSystem, chosen: CostedDispatch, coupons: Floats) -> NetworkPlan | None:
    case, locations, kw = system.case, system.locations, chosen.kw
    if not (case.network and system.flow):
        return None
    flow_kw = system.flow.flow_kw(system.injected_kw(kw, chosen.storage_kw) + kw.imbalance)
    zones = {
        zone: ZonePlan(
            demand_kw=locations.zone_share[n] * case.baseline_kw - kw.demand[n],
            coupons=coupons[n],
            equivalent_price=case.retail_price - case.coupon_value * coupons[n],
        )
        for n, zone in enumerate(case.network.zones)
    }
    return NetworkPlan(
        zones=zones,
        marginal_price=dict(zip(locations.names, chosen.price, strict=True)),
        flow_kw={line.id: row for line, row in zip(case.network.lines, flow_kw, strict=True)},
        imbalance_kw={locations.names[n]: kw.imbalance[n] for n in np.flatnonzero(kw.imbalance.any(axis=1))},
        islanding_outages=system.flow.islanding,
    )
