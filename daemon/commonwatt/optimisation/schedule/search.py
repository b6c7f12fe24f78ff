"""The best schedule under a programme: the convex-concave procedure, and branching on u around it.

A schedule whose u lies in an interval earns no more than the interval's chord says. So the least cost under
that chord is a bound for the interval, even with u left free: only two costs change from solve to solve.
"""

import heapq
import math
from dataclasses import replace
from typing import NamedTuple

from commonwatt.optimisation.outcome import Limits
from commonwatt.optimisation.schedule.model import Answer
from commonwatt.optimisation.schedule.programme import Line, Score
from commonwatt.optimisation.schedule.tracking import TrackingModel

MOST_STEPS = 20
MOST_INTERVALS = 200
MOST_INTERVALS_WITH_BINARIES = 12
# Plain CCP looks at a few intervals only to say how far from the best it may be.
INTERVALS_FOR_A_BOUND = 16


class Interval(NamedTuple):
    bound: float
    low: float
    high: float
    needs_binaries: bool = False


class Search:
    def __init__(self, model: TrackingModel, limits: Limits) -> None:
        self._model, self._limits = model, limits
        self.iterations: list[float] = []
        model.aim(Line.tangent(math.inf))
        self._keep(model.solve())
        self._descend(self._score(self._best).u)

    def local_optimum(self) -> Answer:
        """Where CCP stops when it starts from the plan without a programme, as in Liu et al. (2025)."""
        return replace(self._best, bound=self._branch(INTERVALS_FOR_A_BOUND, improving=False))

    def global_optimum(self) -> Answer:
        bound = self._branch(MOST_INTERVALS, improving=True)
        return replace(self._best, bound=bound)

    def _score(self, answer: Answer) -> Score:
        return self._model.programme.score(answer.schedule.grid_kw)

    def _value(self, answer: Answer) -> float:
        return answer.schedule.cost + answer.penalty - self._score(answer).revenue

    def _keep(self, answer: Answer) -> None:
        """A gain within the model's tolerance is no reason to leave a plan with less movement."""
        value = self._value(answer)
        if not self.iterations or value < self._least - self._model.tolerance:
            self._best, self._least = answer, value
            self.iterations.append(value - answer.penalty)

    @property
    def _allowance(self) -> float:
        return max(self._limits.gap * abs(self.iterations[-1]), 4 * self._model.tolerance)

    @property
    def _has_time(self) -> bool:
        return self._model.program.seconds < self._limits.time_limit_seconds

    def _descend(self, u: float) -> None:
        last = math.inf
        for _ in range(MOST_STEPS):
            if not self._has_time:
                return
            self._model.aim(Line.tangent(u))
            answer = self._model.solve()
            self._keep(answer)
            value, reached = self._value(answer), self._score(answer).u
            if value > last - self._model.tolerance or math.isclose(reached, u, abs_tol=1e-6):
                return
            last, u = value, reached

    def _branch(self, most: int, *, improving: bool) -> float:
        """Returns the bound. The second interval stands for the schedules with no net import."""
        waiting = [Interval(-math.inf, 0.0, math.inf), Interval(-math.inf, math.inf, math.inf)]
        closed, with_binaries = math.inf, MOST_INTERVALS_WITH_BINARIES if improving else 0
        for _ in range(most):
            if not waiting or waiting[0].bound >= self._least - self._allowance:
                break
            if math.isfinite(waiting[0].bound) and not self._has_time:
                break
            interval = heapq.heappop(waiting)
            with_binaries -= interval.needs_binaries
            if interval.needs_binaries and with_binaries < 0:
                closed = min(closed, interval.bound)
                continue
            bound, parts = self._explore(interval, improving=improving)
            for part in parts:
                heapq.heappush(waiting, part)
            closed = closed if parts else min(closed, bound)
        return min([closed, *(interval.bound for interval in waiting)])

    def _explore(self, interval: Interval, *, improving: bool) -> tuple[float, list[Interval]]:
        """The interval's bound, and the intervals that could raise it."""
        model, chord = self._model, Line.chord(interval.low, interval.high)
        model.aim(chord)
        if interval.needs_binaries:
            answer = model.prove(self._allowance / 2, self._limits.time_limit_seconds)
            self._keep(answer)
        else:
            answer = model.relax()
        score = self._score(answer)
        if improving and self._value(answer) < self._least - self._allowance / 4:
            self._descend(score.u)

        interval = interval._replace(bound=max(interval.bound, answer.bound))
        if interval.low < score.u < interval.high:
            promised = (
                model.programme.incentive_per_kwh * score.volume_kwh * (chord.height - chord.slope * score.u)
            )
            if promised - score.revenue > self._allowance / 4:
                return interval.bound, [interval._replace(high=score.u), interval._replace(low=score.u)]
        return interval.bound, [] if interval.needs_binaries else [interval._replace(needs_binaries=True)]
