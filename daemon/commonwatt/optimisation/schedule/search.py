"""The best schedule under a programme: the convex-concave procedure, and branching on u around it.

A schedule whose u lies in an interval earns no more than the interval's chord says. So the least cost under
that chord is a bound for the interval, even with u left free: only two costs change from solve to solve.
"""

import heapq
import math
from dataclasses import replace
from typing import NamedTuple

from commonwatt.optimisation.outcome import Limits
from commonwatt.optimisation.schedule.case import Method
from commonwatt.optimisation.schedule.model import MOST_BINARIES, Answer, ScheduleModel
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.optimisation.schedule.programme import Line, Programme, Score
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


class Found(NamedTuple):
    answer: Answer
    iterations: list[float]


def best_schedule(day: Portfolio, programme: Programme | None, method: Method, limits: Limits) -> Found:
    """Equal stores are pooled. They can do better apart only by taking turns to waste energy."""

    def value(answer: Answer) -> float:
        revenue = programme.score(answer.schedule.grid_kw).revenue if programme else 0.0
        return answer.schedule.cost + answer.penalty - revenue

    together, model = _solve(day, programme, method, limits, pooled=True)
    least, seconds = value(together.answer), limits.time_limit_seconds - model.program.seconds
    allowance = _allowance(model, limits, least - together.answer.penalty)
    is_hopeful = model.is_pooled and method == "global" and day.stores.plugged.sum() <= MOST_BINARIES
    if least - together.answer.bound <= allowance or not is_hopeful or seconds <= 0:
        return together
    apart, _ = _solve(
        day, programme, method, Limits(gap=limits.gap, time_limit_seconds=seconds), pooled=False
    )
    best = apart if value(apart.answer) < least - model.tolerance else together
    return best._replace(answer=replace(best.answer, bound=max(together.answer.bound, apart.answer.bound)))


def _solve(
    day: Portfolio, programme: Programme | None, method: Method, limits: Limits, *, pooled: bool
) -> tuple[Found, ScheduleModel]:
    if programme is None:
        model = ScheduleModel(day, pooled=pooled)
        allowance = _allowance(model, limits, model.solve().schedule.cost)
        return Found(model.prove(allowance / 2, limits.time_limit_seconds), []), model
    tracking = TrackingModel(day, programme, pooled=pooled)
    search = Search(tracking, limits)
    answer = search.local_optimum() if method == "ccp" else search.global_optimum()
    return Found(answer, search.iterations), tracking


def _allowance(model: ScheduleModel, limits: Limits, objective: float) -> float:
    """The money that may be left between a plan and its bound."""
    return max(limits.gap * abs(objective), 4 * model.tolerance)


class Search:
    def __init__(self, model: TrackingModel, limits: Limits) -> None:
        self._model, self._limits = model, limits
        model.aim(Line.tangent(math.inf))
        self._best = model.solve()
        self._least = self._value(self._best)
        self.iterations = [self._least - self._best.penalty]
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
        if value < self._least - self._model.tolerance:
            self._best, self._least = answer, value
            self.iterations.append(value - answer.penalty)

    @property
    def _allowance(self) -> float:
        return _allowance(self._model, self._limits, self.iterations[-1])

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
