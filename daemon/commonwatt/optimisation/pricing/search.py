"""Three methods search for prices, and hand each other their best plans.

Effort is counted in columns of the communities' problems times solves, so that the same case gives the same
plan. The clock only cuts short a search that would overrun its time limit.

Climbs come first, as they find the most in the same time. The swarm then starts from the best plan, and the
MILP searches a tiny day whole, a small one near the best plan, and a large one not at all.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from commonwatt.optimisation.pricing.case import SharedStorageCase
from commonwatt.optimisation.pricing.climb import climb
from commonwatt.optimisation.pricing.followers import Followers
from commonwatt.optimisation.pricing.incumbent import BestPrices
from commonwatt.optimisation.pricing.milp import Milp, can_prove
from commonwatt.optimisation.pricing.response import BestResponse, Responder
from commonwatt.optimisation.pricing.starts import joint_optimum
from commonwatt.optimisation.pricing.swarm import search_by_swarm
from commonwatt.schema import Flags, Floats
from commonwatt.solver.stopwatch import Deadline

# The starts lie so far from the tariff toward the marginal prices, the likeliest first.
BLENDS = 0.1, 0.9, 0.0, 0.5, 0.98, 0.75, 0.25, 1.0
CLIMB_EFFORT, FEWEST_ROUNDS, MOST_ROUNDS = 70_000, 4, 30
SWARM_EFFORT, MOST_TRIALS = 100_000, 400
# A solver that works alone has this many times its usual effort.
SOLE_METHOD_FACTOR = 10
# To the swarm, a community's loss counts only so many times, so that it may cross such prices.
SWARM_LOSS_PENALTY = 3
# With up to so many columns the whole MILP is searched, and with up to so many a neighbourhood of it.
FULL_MILP_COLUMNS, NEIGHBOURHOOD_COLUMNS = 100, 3_000
FREE_BINARIES, MOST_NODES = 60, 200


class PriceSearch:
    def __init__(self, case: SharedStorageCase, incumbent: BestPrices, deadline: Deadline) -> None:
        self._case, self._incumbent, self._deadline = case, incumbent, deadline
        self._start, self._most_costs = incumbent.best, incumbent.most_costs
        self._effort = case.effort * (1 if case.method == "together" else SOLE_METHOD_FACTOR)
        self._relaxed = self._followers = Followers(self._start)
        self._size = len(self._relaxed.costs)

    def run(self) -> None:
        incumbent, start = self._incumbent, self._start
        if not self._size:  # Nothing is traded, whatever the prices.
            incumbent.prove(0.0)
            return
        if not (pooled := joint_optimum(self._relaxed, self._deadline)):
            return
        incumbent.least_with_penalty = pooled.least_cost
        if start.penalty and (unlimited := joint_optimum(self._relaxed, self._deadline, limited=False)):
            incumbent.least_cost = unlimited.least_cost
        if self._is_over:
            return
        self._respond = Responder(self._relaxed)
        if (one_way := self._where_waste_pays()).any():
            self._followers = Followers(start, one_way)
            self._respond = Responder(self._followers)
        toward = pooled.price - np.array([start.buy, start.sell])
        starts = [
            start.game.band.nearest(start.buy + w * toward[0], start.sell + w * toward[1]) for w in BLENDS
        ]

        if self._case.method == "swarm":
            self._swarm(starts)
        elif self._case.method == "milp":
            self._branch()
        else:
            self._race(starts)
            if found := self._swarm([(incumbent.best.buy, incumbent.best.sell), *starts]):
                self._climb(found, self._rounds // 4)
            self._branch()

    @property
    def _is_over(self) -> bool:
        return self._incumbent.is_proven or self._deadline.is_past

    @property
    def _rounds(self) -> int:
        return max(int(self._effort * CLIMB_EFFORT / self._size), FEWEST_ROUNDS)

    def _where_waste_pays(self) -> Flags:
        """Return the stores and slots where a problem is convex only once the store's direction is fixed."""
        start, day = self._start, self._start.game.day
        member = day.owner[day.stores.asset]
        may_pay: Flags = (start.sell < 0) | np.isfinite(day.export_limit_kw[member])
        if may_pay.any() and (relaxed := self._respond(start.buy, start.sell)):
            gains = relaxed.play.costs < start.costs - 100 * start.game.rounding
            may_pay &= gains[start.game.community[member], None]
        return may_pay

    def _climbing(self, start: BestResponse) -> Iterator[float]:
        for play in climb(self._followers, start, self._most_costs, MOST_ROUNDS, self._deadline):
            yield self._incumbent.consider(play)
            if self._is_over:
                return

    def _climb(self, start: BestResponse, rounds: int) -> int:
        return len(list(islice(self._climbing(start), rounds)))

    def _race(self, starts: list[tuple[Floats, Floats]]) -> None:
        """Give each start one round of climbing, and the remaining rounds to those that did best."""
        rounds, racing = self._rounds, []
        for prices in starts[: rounds // 2 + 1]:
            if not self._is_over and (response := self._respond(*prices)):
                climbing = self._climbing(response)
                racing.append((next(climbing, -math.inf), climbing))
        rounds -= len(racing)
        for _, climbing in sorted(racing, key=lambda each: -each[0]):
            rounds -= 0 if self._is_over else len(list(islice(climbing, rounds)))

    def _swarm(self, starts: list[tuple[Floats, Floats]]) -> BestResponse | None:
        best: BestResponse | None = None
        highest = -math.inf

        def fitness(buy: Floats, sell: Floats) -> float:
            nonlocal best, highest
            if self._is_over or not (response := self._respond(buy, sell)):
                return -math.inf
            if not response.is_wasteful:
                self._incumbent.consider(response.play)
            score = response.play.merit(self._most_costs, SWARM_LOSS_PENALTY)
            if score > highest:
                best, highest = response, score
            return score

        trials = int(self._effort * min(SWARM_EFFORT / self._size, MOST_TRIALS))
        search_by_swarm(self._start.game.band, fitness, starts, trials, self._case.seed, self._deadline)
        return None if self._is_over else best

    def _branch(self) -> None:
        incumbent, nodes = self._incumbent, math.ceil(self._effort * MOST_NODES)
        is_full = self._case.method == "milp" or self._size <= FULL_MILP_COLUMNS * self._effort
        if self._is_over or not (is_full or self._size <= NEIGHBOURHOOD_COLUMNS * self._effort):
            return
        milp = Milp(self._followers, self._most_costs, incumbent.best)
        proves = is_full and can_prove(self._relaxed)
        if not is_full:
            if not (around := self._respond(incumbent.best.buy, incumbent.best.sell)):
                return
            milp.keep_near(around, FREE_BINARIES)
        share = Deadline(self._deadline.seconds_left * (0.7 if proves else 0.95))
        self._polish(milp.solve(nodes, incumbent.wanted_gap / 2, share).found)
        if proves and not self._is_over:
            searched = Milp(self._relaxed, self._most_costs, None).solve(
                nodes, incumbent.wanted_gap / 2, self._deadline
            )
            self._polish(searched.found)
            incumbent.prove(searched.most_merit)

    def _polish(self, found: BestResponse | None) -> None:
        """Big-M leaks within the solver's tolerance, so its plan counts only once it is solved as an LP."""
        if found:
            self._climb(found, 1 if self._case.method == "milp" else self._rounds // 4)
