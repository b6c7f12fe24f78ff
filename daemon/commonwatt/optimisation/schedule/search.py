"""The best schedule under a programme: the convex-concave procedure, and branching on u around it.

A schedule whose u lies in an interval earns no more than the interval's chord says. So the least cost under
that chord is a bound for the interval, even with u left free: only two costs change from solve to solve.
"""

import heapq
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from commonwatt.optimisation.outcome import Limits, PlanFailed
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
        answer = replace(model.solve(), bound=model.relax().bound)
        with _in_time(model, limits):
            answer = model.prove(_allowance(model, limits, answer.schedule.cost) / 2)
        return Found(answer, []), model
    tracking = TrackingModel(day, programme, pooled=pooled)
    return Search(tracking, limits, method).run(), tracking


@contextmanager
def _in_time(model: ScheduleModel, limits: Limits) -> Iterator[None]:
    """Leaves the block when the time is up."""
    model.deadline = limits.time_limit_seconds
    try:
        yield
    except PlanFailed:
        if model.has_time:
            raise


def _allowance(model: ScheduleModel, limits: Limits, objective: float) -> float:
    """The money that may be left between a plan and its bound."""
    return max(limits.gap * abs(objective), 4 * model.tolerance)


class Search:
    def __init__(self, model: TrackingModel, limits: Limits, method: Method) -> None:
        """Begins with the plan that pays no heed to the programme, as Liu et al. (2025) do."""
        self._model, self._limits, self._is_global = model, limits, method == "global"
        model.aim(Line.tangent(math.inf))
        self._best = model.solve()
        self._least = self._value(self._best)
        self._iterations = [self._least - self._best.penalty]

        unpaid = model.relax().bound
        most_revenue = model.programme.incentive_per_kwh * max(model.day.most_import_kwh, 0)
        # A heap. The second interval stands for the schedules with no net import.
        self._waiting = [Interval(unpaid - most_revenue, 0.0, math.inf), Interval(unpaid, math.inf, math.inf)]
        self._closed_bound = math.inf

    def run(self) -> Found:
        with _in_time(self._model, self._limits):
            self._descend(self._score(self._best).u)
            self._branch()
        bound = min([self._closed_bound, *(interval.bound for interval in self._waiting)])
        return Found(replace(self._best, bound=bound), self._iterations)

    def _score(self, answer: Answer) -> Score:
        return self._model.programme.score(answer.schedule.grid_kw)

    def _value(self, answer: Answer) -> float:
        return answer.schedule.cost + answer.penalty - self._score(answer).revenue

    def _keep(self, answer: Answer) -> None:
        """A gain within the model's tolerance is no reason to leave a plan with less movement."""
        value = self._value(answer)
        if value < self._least - self._model.tolerance:
            self._best, self._least = answer, value
            self._iterations.append(value - answer.penalty)

    @property
    def _allowance(self) -> float:
        return _allowance(self._model, self._limits, self._iterations[-1])

    def _descend(self, u: float) -> None:
        last = math.inf
        for _ in range(MOST_STEPS):
            if not self._model.has_time:
                return
            self._model.aim(Line.tangent(u))
            answer = self._model.solve()
            self._keep(answer)
            value, reached = self._value(answer), self._score(answer).u
            if value > last - self._model.tolerance or math.isclose(reached, u, abs_tol=1e-6):
                return
            last, u = value, reached

    def _branch(self) -> None:
        with_binaries = MOST_INTERVALS_WITH_BINARIES if self._is_global else 0
        for _ in range(MOST_INTERVALS if self._is_global else INTERVALS_FOR_A_BOUND):
            if not (self._waiting and self._model.has_time):
                return
            interval = self._waiting[0]  # It stays on the heap for as long as its solve may run out of time.
            if interval.bound >= self._least - self._allowance:
                return
            with_binaries -= interval.needs_binaries
            is_given_up = interval.needs_binaries and with_binaries < 0
            bound, parts = (interval.bound, []) if is_given_up else self._explore(interval)
            heapq.heappop(self._waiting)
            for part in parts:
                heapq.heappush(self._waiting, part)
            if not parts:
                self._closed_bound = min(self._closed_bound, bound)

    def _explore(self, interval: Interval) -> tuple[float, list[Interval]]:
        """The interval's bound, and the intervals that could raise it."""
        model, chord = self._model, Line.chord(interval.low, interval.high)
        model.aim(chord)
        if interval.needs_binaries:
            answer = model.prove(self._allowance / 2)
            self._keep(answer)
        else:
            answer = model.relax()
        score = self._score(answer)
        if self._is_global and self._value(answer) < self._least - self._allowance / 4:
            self._descend(score.u)

        interval = interval._replace(bound=max(interval.bound, answer.bound))
        if interval.low < score.u < interval.high:
            promised = (
                model.programme.incentive_per_kwh * score.volume_kwh * (chord.height - chord.slope * score.u)
            )
            if promised - score.revenue > self._allowance / 4:
                return interval.bound, [interval._replace(high=score.u), interval._replace(low=score.u)]
        return interval.bound, [] if interval.needs_binaries else [interval._replace(needs_binaries=True)]
