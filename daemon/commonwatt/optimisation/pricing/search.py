"""The search for prices, in which the solvers hand each other their best plans.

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
from commonwatt.optimisation.pricing.swarm import fly
from commonwatt.schema import Flags, Floats
from commonwatt.solver.stopwatch import Deadline

# How far the starts lie from the tariff toward the marginal prices, the likeliest first.
BLENDS = 0.1, 0.9, 0.0, 0.5, 0.98, 0.75, 0.25, 1.0
CLIMBING, FEWEST_ROUNDS, MOST_ROUNDS = 70_000, 4, 30
FLYING, MOST_TRIALS = 100_000, 400
# A solver that works alone has this many times its usual effort.
ALONE = 10
# To the swarm, a community's loss counts only so many times, so that it may cross such prices.
SWARM_WORSE_OFF = 3
# With up to so many columns the whole MILP is searched, and with up to so many a neighbourhood of it.
WHOLE_MILP, NEAR_MILP = 100, 3_000
CHOICES, NODES = 60, 200


class PriceSearch:
    def __init__(self, case: SharedStorageCase, incumbent: BestPrices, deadline: Deadline) -> None:
        self._case, self._incumbent, self._deadline = case, incumbent, deadline
        self._start, self._most_costs = incumbent.best, incumbent.most_costs
        self._effort = case.effort * (1 if case.method == "together" else ALONE)
        self._relaxed = self._followers = Followers(self._start)
        self._size = len(self._relaxed.cost)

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
            self._fly(starts)
        elif self._case.method == "milp":
            self._branch()
        else:
            self._race(starts)
            if found := self._fly([(incumbent.best.buy, incumbent.best.sell), *starts]):
                self._climb(found, self._rounds // 4)
            self._branch()

    @property
    def _is_over(self) -> bool:
        return self._incumbent.is_proven or self._deadline.is_past

    @property
    def _rounds(self) -> int:
        return max(int(self._effort * CLIMBING / self._size), FEWEST_ROUNDS)

    def _where_waste_pays(self) -> Flags:
        """There a community's problem is convex only once each store has been given its way."""
        start, day = self._start, self._start.game.day
        member = day.owner[day.stores.asset]
        tempted: Flags = (start.sell < 0) | np.isfinite(day.export_limit_kw[member])
        if tempted.any() and (relaxed := self._respond(start.buy, start.sell)):
            gains = relaxed.play.costs < start.costs - 100 * start.game.rounding
            tempted &= gains[start.game.community[member], None]
        return tempted

    def _climbing(self, start: BestResponse) -> Iterator[float]:
        for play in climb(self._followers, start, self._most_costs, MOST_ROUNDS, self._deadline):
            yield self._incumbent.consider(play)
            if self._is_over:
                return

    def _climb(self, start: BestResponse, rounds: int) -> int:
        return len(list(islice(self._climbing(start), rounds)))

    def _race(self, starts: list[tuple[Floats, Floats]]) -> None:
        """Each start has a round, and those that did best have the rest."""
        rounds, racing = self._rounds, []
        for prices in starts[: rounds // 2 + 1]:
            if not self._is_over and (response := self._respond(*prices)):
                climbing = self._climbing(response)
                racing.append((next(climbing, -math.inf), climbing))
        rounds -= len(racing)
        for _, climbing in sorted(racing, key=lambda each: -each[0]):
            rounds -= 0 if self._is_over else len(list(islice(climbing, rounds)))

    def _fly(self, starts: list[tuple[Floats, Floats]]) -> BestResponse | None:
        best: BestResponse | None = None
        highest = -math.inf

        def fitness(buy: Floats, sell: Floats) -> float:
            nonlocal best, highest
            if self._is_over or not (response := self._respond(buy, sell)):
                return -math.inf
            if not response.is_wasteful:
                self._incumbent.consider(response.play)
            score = response.play.merit(self._most_costs, SWARM_WORSE_OFF)
            if score > highest:
                best, highest = response, score
            return score

        trials = int(self._effort * min(FLYING / self._size, MOST_TRIALS))
        fly(self._start.game.band, fitness, starts, trials, self._case.seed, self._deadline)
        return None if self._is_over else best

    def _branch(self) -> None:
        incumbent, nodes = self._incumbent, math.ceil(self._effort * NODES)
        is_whole = self._case.method == "milp" or self._size <= WHOLE_MILP * self._effort
        if self._is_over or not (is_whole or self._size <= NEAR_MILP * self._effort):
            return
        milp = Milp(self._followers, self._most_costs, incumbent.best)
        proves = is_whole and can_prove(self._relaxed)
        if not is_whole:
            if not (around := self._respond(incumbent.best.buy, incumbent.best.sell)):
                return
            milp.keep_near(around, CHOICES)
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
