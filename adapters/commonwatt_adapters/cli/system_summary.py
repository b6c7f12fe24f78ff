"""This module summarises the plan of a power system, which has too many units and lines for a column each."""

import numpy as np

from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan, LoadedNetwork, NetworkPlan
from commonwatt.words import count, figure, some_of
from commonwatt_adapters.cli.screen import print_table, say
from commonwatt_adapters.sources.files.systems.megawatts import KW_PER_MW

ROWS_SHOWN = 20
BINDING_FRACTION = 1 - 1e-5


def print_system(case: CommitmentCase, plan: CommitmentPlan) -> None:
    """Print the plan in MW and money per MWh, which are the units of the published files."""
    if case.slots > 1:
        _print_hours(case, plan)
        print()
    _print_units(case, plan)
    if case.network and plan.network:
        print()
        print_network(case.network, plan.network, "MW")
    say("--json has every series, in kW and money per kWh.")


def print_network(network: LoadedNetwork, plan: NetworkPlan, unit: str = "kW") -> None:
    scale = KW_PER_MW if unit == "MW" else 1.0
    binding = []
    for line in network.lines:
        flow = plan.flow_kw.get(line.id, np.zeros(1))
        if line.limit_kw and (slots := np.abs(flow) >= line.limit_kw * BINDING_FRACTION).any():
            binding.append([line.id, figure(flow[slots][0] / scale, 1), f"{slots.sum()} of {slots.size}"])
    say(f"Lines at their limit with no outage: {len(binding)} of {len(network.lines):,}.")
    _print_first_rows(["Line", f"Flow, {unit}", "Slots"], binding)

    low, low_at = min((float(price.min()), bus) for bus, price in plan.marginal_price.items())
    high, high_at = max((float(price.max()), bus) for bus, price in plan.marginal_price.items())
    least, most = (figure(price * scale, 2 if unit == "MW" else 4) for price in (low, high))
    span = (
        f"{least} at every bus"
        if least == most
        else f"from {least} at bus {low_at} to {most} at bus {high_at}"
    )
    say(f"A {unit}h costs {span}.")
    if network.outages:
        asked = {line.id for line in network.lines} if network.outages == "all" else set(network.outages)
        covered = asked - {*network.lines_out, *plan.islanding_outages}
        say(f"The loss of any one of {count(len(covered), 'line')} overloads no other.")
    if plan.islanding_outages:
        say(f"Not covered, as their loss would cut a bus off: {some_of(plan.islanding_outages, ROWS_SHOWN)}.")


def _print_hours(case: CommitmentCase, plan: CommitmentPlan) -> None:
    zeros = np.zeros(case.slots)
    powers = {
        "Demand": plan.demand_kw,
        "Thermal": sum((plan.generation_kw[unit.id] for unit in case.generators), zeros),
        "Renewable": sum((plan.generation_kw[plant.id] for plant in case.renewables), zeros),
        "Curtailed": plan.curtailed_kw,
        "Reserve": sum(plan.reserve_kw.values(), zeros),
        "Unserved": plan.imbalance_kw,
    }
    shown = {f"{name}, MW": kw for name, kw in powers.items() if kw.any()}
    rows = [["Hour", *shown, "Units on", "Per MWh"]]
    for slot in range(case.slots):
        megawatts = [figure(kw[slot] / KW_PER_MW, 1) for kw in shown.values()]
        running = sum(on[slot] for on in plan.on.values())
        rows.append(
            [str(slot + 1), *megawatts, str(running), figure(plan.marginal_price[slot] * KW_PER_MW, 2)]
        )
    print_table(rows)


def _print_units(case: CommitmentCase, plan: CommitmentPlan) -> None:
    used = [unit for unit in case.generators if any(plan.on[unit.id])]
    used.sort(key=lambda unit: -float(plan.generation_kw[unit.id].sum()))
    always = sum(all(plan.on[unit.id]) for unit in used)
    say(f"Units that are on: {len(used):,} of {len(case.generators):,}, and {always:,} of them throughout.")
    rows = []
    for unit in used:
        mwh = figure(case.hours * plan.generation_kw[unit.id].sum() / KW_PER_MW, 1)
        commitment = "".join("#" if on else "." for on in plan.on[unit.id])
        rows.append([unit.id, figure(unit.max_kw / KW_PER_MW, 1), mwh, unit.bus or commitment])
    _print_first_rows(["Unit", "Most, MW", "Made, MWh", "Bus" if case.network else "On, by hour"], rows)


def _print_first_rows(heading: list[str], rows: list[list[str]]) -> None:
    if rows:
        print_table([heading, *rows[:ROWS_SHOWN]])
    if len(rows) > ROWS_SHOWN:
        say(f"and {len(rows) - ROWS_SHOWN:,} more")
