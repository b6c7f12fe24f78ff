"""A few units have a far tighter relaxation: the convex hull of each slot's dispatch.

The merit order gives the cost of every combination of units in every slot. If only starts and minimum times
tie one slot to the next, that cost is exact, and the model just chooses a combination for each slot.
Otherwise it is a floor under the slot's cost in the full model.
"""

from dataclasses import astuple

import numpy as np

from commonwatt.optimisation.commitment.balance import BySource
from commonwatt.optimisation.commitment.dispatch import NOISE, dispatch
from commonwatt.optimisation.commitment.incumbent import Incumbent
from commonwatt.optimisation.commitment.merit_order import clear
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.optimisation.commitment.system import PowerSystem
from commonwatt.optimisation.commitment.thermal import pieces_offer
from commonwatt.optimisation.commitment.unit_status import INTEGER_TOLERANCE, UnitStatus
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.formulation import ABSENT, Formulation
from commonwatt.solver.outcome import Infeasible
from commonwatt.solver.stopwatch import Deadline

# This limit on combinations times slots admits eight units for a day of quarter-hours.
MOST_CHOICES = 25_600


def are_few(system: PowerSystem) -> bool:
    return bool(2 ** len(system.fleet.range_kw) * system.case.slots <= MOST_CHOICES) and not system.flow


def are_exact(system: PowerSystem, soft: bool) -> bool:
    """Say whether choosing a combination of units for each slot solves the whole problem."""
    fleet = system.fleet
    ramps_never_bind = bool((np.minimum(fleet.startup_kw, fleet.last_output_kw) >= fleet.range_kw).all())
    return (
        are_few(system)
        and ramps_never_bind
        and not system.case.storage
        and not (soft and system.reserve_kw.any())
    )


def search(system: PowerSystem, incumbent: Incumbent, deadline: Deadline) -> None:
    program = system.new_program()
    units = UnitStatus(program, system.fleet)
    program.cost(*choose(program, system, units, incumbent.soft))
    program.configure(mip_heuristic_run_feasibility_jump=False, presolve="off")
    solution = program.solve(deadline.seconds_left)
    incumbent.prove(solution.bound)
    if np.abs(solution[units.on] - solution[units.on].round()).max() > INTEGER_TOLERANCE:
        program.make_integer(units.on)
        solution = program.solve(deadline.seconds_left, gap=incumbent.wanted_gap, start=solution)
        incumbent.prove(solution.bound)
    incumbent.consider(dispatch(system, solution[units.on] > 0.5))


def choose(
    program: Formulation,
    system: PowerSystem,
    units: UnitStatus,
    soft: bool,
    stored_price: Floats | float = 0.0,
) -> tuple[Integers, Floats]:
    """Add and return a column for each combination and slot, with its hourly cost beyond the minima's.

    Stores count as buying and selling freely at `stored_price`.
    """
    fleet, count = system.fleet, len(system.fleet.range_kw)
    member = (np.arange(2**count) >> np.arange(count)[:, None] & 1 > 0)[:, :, None]
    cost, is_supplied = _costs(system, member[:, :, 0], soft, stored_price)
    allowed = np.where(member, units.may[:, None], ~units.must[:, None]).all(axis=0) & (is_supplied | soft)
    if not allowed.any(axis=0).all():
        raise Infeasible("every combination of units has a shortfall")
    chosen = program.add_columns(where=allowed, unit=1.0)
    program.add_rows([(chosen, 1.0)], 1.0, np.ones(system.case.slots), unit=1.0)
    running = program.add_rows([(units.on, -1.0)], 0.0, 0.0, where=units.on != ABSENT, unit=1.0)
    program.add_terms(running[:, None], [(chosen, member)])
    return chosen, cost - (member * fleet.cost_at_min[:, None]).sum(axis=0)


def _costs(
    system: PowerSystem, member: Flags, soft: bool, stored_price: Floats | float
) -> tuple[Floats, Flags]:
    """Return the hourly cost by combination and slot, and whether each has no shortfall."""
    case, count = system.case, member.shape[1]
    on, need_kw = np.repeat(member, case.slots, axis=1), np.tile(case.need_kw, count)
    traded = Offer.joined([system.offers.grid, system.stores.relaxed_offer(stored_price)])
    repeated = (
        Offer(*(np.tile(part, count) for part in astuple(o))) for o in system.offers._replace(grid=traded)
    )
    thermal = pieces_offer(system.fleet, on, np.zeros(on.shape), on * system.fleet.range_kw)
    offers, no_price = BySource(*repeated)._replace(thermal=thermal), np.zeros(len(need_kw))
    kw, is_supplied = BySource(*clear(offers, need_kw, no_price)[0]), np.ones(len(need_kw), np.bool_)

    if system.reserve_kw.any() and not soft:
        # The cost is convex in the units' total, so where that is too high it is best just at its limit.
        least_kw, most_kw = (
            thermal.lower.sum(axis=0),
            thermal.upper.sum(axis=0) - np.tile(system.reserve_kw, count),
        )
        is_supplied = most_kw >= least_kw - NOISE * system.peak_kw
        total_kw = np.minimum(kw.thermal.sum(axis=0), most_kw).clip(least_kw)
        no_units = offers._replace(thermal=Offer.of((0, len(on.T)), 0, 0, 0))
        others = BySource(*clear(no_units, need_kw - total_kw, no_price)[0])
        kw = others._replace(thermal=clear([thermal], total_kw, no_price)[0][0])

    cost = np.sum(
        [offer.hourly_cost(each).sum(axis=0) for offer, each in zip(offers, kw, strict=True)], axis=0
    )
    is_supplied &= np.abs(kw.imbalance).sum(axis=0) <= NOISE * system.peak_kw
    return cost.reshape(count, -1), is_supplied.reshape(count, -1)
