"""A far tighter relaxation for a few units, when only their spells tie one slot to the next.

The merit order gives the exact cost of every combination of units in every slot, so the model has only to
choose one for each slot. That is the convex hull of a slot's dispatch, and needs no tangents.
"""

from dataclasses import astuple

import numpy as np

from commonwatt.optimisation.commitment.balance import Assets
from commonwatt.optimisation.commitment.dispatch import dispatch
from commonwatt.optimisation.commitment.matrix import ABSENT, Infeasible
from commonwatt.optimisation.commitment.merit_order import clear
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.optimisation.commitment.progress import Progress
from commonwatt.optimisation.commitment.spells import Spells
from commonwatt.optimisation.commitment.system import System
from commonwatt.optimisation.commitment.thermal import pieces_offer
from commonwatt.optimisation.schedule.stopwatch import Deadline
from commonwatt.schema import Flags, Floats

# Of combinations times slots: eight units for a day of quarter-hours.
MOST_CHOICES = 25_600


def suit(system: System) -> bool:
    fleet = system.fleet
    nimble = bool((np.minimum(fleet.at_start, fleet.last) >= fleet.span).all())
    return system.is_one_bus and nimble and 2 ** len(fleet.span) * system.case.slots <= MOST_CHOICES


def search(system: System, progress: Progress, deadline: Deadline) -> None:
    fleet, count = system.fleet, len(system.fleet.span)
    member = (np.arange(2**count) >> np.arange(count)[:, None] & 1 > 0)[:, :, None]
    cost, balanced = _costs(system, member[:, :, 0])
    must, may = fleet.forced
    allowed = np.where(member, may[:, None], ~must[:, None]).all(axis=0) & (balanced | progress.soft)
    if not allowed.any(axis=0).all():
        raise Infeasible("no combination of units is in balance")

    matrix = system.blank_matrix()
    units = Spells(matrix, fleet)
    chosen = matrix.columns(allowed, cost=cost - (member * fleet.least_cost[:, None]).sum(axis=0), unit=1.0)
    matrix.rows(np.ones(system.case.slots), [(chosen, 1.0)], 1.0, 1.0, unit=1.0)
    running = matrix.rows(units.on != ABSENT, [(units.on, -1.0)], 0.0, 0.0, unit=1.0)
    matrix.put(running[:, None], [(chosen, member)])

    matrix.configure(
        mip_rel_gap=progress.wanted_gap, mip_heuristic_run_feasibility_jump=False, presolve="off"
    )
    point = matrix.solve(deadline.seconds_left)
    progress.prove(point.bound)
    if np.abs(point[units.on] - point[units.on].round()).max() > 1e-6:
        matrix.make_whole(units.on)
        point = matrix.solve(deadline.seconds_left)
        progress.prove(point.bound)
    progress.consider(dispatch(system, point[units.on] > 0.5))


def _costs(system: System, member: Flags) -> tuple[Floats, Flags]:
    """By combination and slot, the hourly cost, and whether supply meets demand."""
    case, count = system.case, member.shape[1]
    on = np.repeat(member, case.slots, axis=1)
    thermal = pieces_offer(system.fleet, on, np.zeros(on.shape), on * system.fleet.span)
    repeated = (Offer(*(np.tile(part, count) for part in astuple(offer))) for offer in system.offers)
    offers = Assets(*repeated)._replace(thermal=thermal)
    kw, _ = clear(offers, np.tile(case.need_kw, count), np.zeros(on.shape[1]))
    cost = np.sum(
        [offer.hourly_cost(each).sum(axis=0) for offer, each in zip(offers, kw, strict=True)], axis=0
    )
    return cost.reshape(count, -1), ~kw[-1].any(axis=0).reshape(count, -1)
