"""The least bills of coalitions are solved in chunks that can run anywhere.

A warm solve depends in its last digits on those before it. So each chunk starts cold, and the chunks
follow from the day alone, never from the number of workers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from commonwatt.executor import Executor, in_chunks, run_serially
from commonwatt.optimisation.schedule.case import SharingCase
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Flags, Floats
from commonwatt.settlement.allocation import Solved, Walk
from commonwatt.settlement.allocation.game import proportions

if TYPE_CHECKING:
    from commonwatt.optimisation.schedule.model import ScheduleModel

# The part of the money at stake by which a coalition's discomfort may be underestimated.
PRECISION = 1e-5

# Work is counted in flexible members times warm solves, of which a core does some thousands a second.
CHUNK_WORK, WORTH_WORKERS = 5_000, 15_000
# What any solve costs beyond its members.
OVERHEAD = 3
# A large model's cold start takes as long as dozens of warm solves.
FEWEST_SOLVES = 64


@dataclass(frozen=True)
class Leg:
    """A leg is a part of a walk, with the day of its players."""

    case: SharingCase
    coalitions: Flags
    itemised: Flags


@dataclass(frozen=True)
class Coalitions:
    """This is the `Solver` for one realised day."""

    case: SharingCase
    flexible: Flags
    executor: Executor
    days: int
    """How many days share the cost of starting the workers."""

    def __call__(self, walks: Sequence[Walk]) -> Iterator[Solved]:
        legs = [leg for walk in walks for leg in self._legs(walk)]
        executor = (
            self.executor if self.days * sum(work for _, work in legs) >= WORTH_WORKERS else run_serially
        )
        return chain.from_iterable(executor(solve_chunk, in_chunks(legs, CHUNK_WORK)))

    def _legs(self, walk: Walk) -> Iterator[tuple[Leg, int]]:
        members = tuple(self.case.members[player] for player in walk.players)
        case = self.case.model_copy(update={"members": members})
        work = OVERHEAD + int(self.flexible[walk.players].sum())
        count = -(-len(walk.coalitions) // max(CHUNK_WORK // work, FEWEST_SOLVES))
        for rows in np.array_split(np.arange(len(walk.coalitions)), count):
            yield Leg(case, walk.coalitions[rows], walk.itemised[rows]), work * len(rows)


def solve_chunk(legs: Sequence[Leg]) -> list[Solved]:
    from commonwatt.optimisation.schedule.model import ScheduleModel  # Slow to import.

    solved = []
    for leg in legs:
        model = ScheduleModel(Portfolio.of(leg.case), precision=PRECISION)
        for members, itemised in zip(leg.coalitions, leg.itemised, strict=True):
            solved.append(Solved(model.bill_of(members), _charges(model, members) if itemised else None))
    return solved


def _charges(model: "ScheduleModel", members: Flags) -> Floats:
    """Return each member's charge in the coalition that was solved last."""
    day, answer = model.day, model.solve()
    price = day.hours * answer.price
    idle = (day.idle_net_kw * price).sum(axis=1)
    moved = (answer.schedule.net_kw * price).sum(axis=1) - idle
    # A schedule is evened out among equal assets, even those of the absent, who must hand their part back.
    charges: Floats = (idle + moved)[members] + moved[~members].sum() * proportions(abs(moved[members]))
    return charges
