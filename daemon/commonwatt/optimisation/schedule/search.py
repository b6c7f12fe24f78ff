"""The best schedule under a programme is found by the convex-concave procedure (CCP) and branching on u.

A schedule whose u lies in an interval earns no more than the interval's chord says. So the least cost under
that chord is a bound for the interval, even with u left free: only two costs change from solve to solve.
A tangent gives a schedule instead. Intervals are split until none can hold one that is better by the gap.
A small model begins with CCP. A large one only branches, and `envelope` settles most of its intervals.
"""

import heapq
import math
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from commonwatt.optimisation.schedule.case import Method
from commonwatt.optimisation.schedule.demand_response import DirectrixScore, Linearisation, Programme
from commonwatt.optimisation.schedule.envelope import CutEnvelope
from commonwatt.optimisation.schedule.model import MOST_BINARIES, Answer, ScheduleModel
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.optimisation.schedule.tracking import TrackingModel
from commonwatt.solver.outcome import OutOfTime
from commonwatt.solver.stopwatch import Deadline

MOST_STEPS = 20
MOST_INTERVALS = 200
MOST_INTERVALS_WITH_BINARIES = 12
# Plain CCP looks at a few intervals only to say how far from the best it may be.
INTERVALS_FOR_A_BOUND = 16
# This multiple of the first schedule's time is kept back to turn a relaxed schedule into a real one.
TIME_RESERVE = 2
# However short the time limit, the first schedule may take this long.
GRACE_SECONDS = 1.0


class Branch(NamedTuple):
    bound: float
    low: float
    high: float
    needs_binaries: bool = False


class SearchResult(NamedTuple):
    answer: Answer
    iterations: list[float]


def best_schedule(
    day: Portfolio, programme: Programme | None, method: Method, gap: float, deadline: Deadline
) -> SearchResult:
    """Return the best schedule found. Where waste pays, a second search narrows the gap of the first.

    Equal stores, pooled at first, may then take turns, and a model with few stores may get binaries.
    """

    def value(answer: Answer) -> float:
        revenue = programme.score(answer.schedule.grid_kw).revenue if programme else 0.0
        return answer.schedule.cost + answer.penalty - revenue

    def search(*, pooled: bool, reused: bool) -> tuple[SearchResult, ScheduleModel]:
        if programme is None:
            model = ScheduleModel(day, pooled=pooled, reused=reused)
            return _cheapest(model, gap, deadline), model
        tracking = TrackingModel(day, programme, pooled=pooled, reused=reused)
        return DirectrixSearch(tracking, method, gap, deadline).run(), tracking

    pooled_result, model = search(pooled=True, reused=False)
    least = value(pooled_result.answer)
    is_proven = least - pooled_result.answer.bound <= _allowance(
        model, gap, least - pooled_result.answer.penalty
    )
    is_few = bool(day.stores.plugged.sum() <= MOST_BINARIES)
    if (
        is_proven
        or not (model.is_pooled or (model.is_large and is_few))
        or method == "ccp"
        or deadline.is_past
    ):
        return pooled_result
    try:
        unpooled_result, _ = search(pooled=False, reused=is_few)
    except OutOfTime:
        return pooled_result
    best = unpooled_result if value(unpooled_result.answer) < least - model.tolerance else pooled_result
    return best._replace(
        answer=replace(best.answer, bound=max(pooled_result.answer.bound, unpooled_result.answer.bound))
    )


def _first_schedule(model: ScheduleModel, deadline: Deadline) -> Answer:
    model.deadline, model.tightens = Deadline(max(deadline.seconds_left, GRACE_SECONDS)), True
    answer, model.deadline = model.solve(), deadline
    return answer


def _cheapest(model: ScheduleModel, gap: float, deadline: Deadline) -> SearchResult:
    answer = _first_schedule(model, deadline)
    allowance = _allowance(model, gap, answer.schedule.cost)
    with suppress(OutOfTime):
        answer = replace(answer, bound=model.relax(allowance / 4).bound)
        if answer.schedule.cost + answer.penalty - answer.bound > allowance and not model.is_large:
            answer = model.prove(allowance / 2)
    return SearchResult(answer, [])


def _allowance(model: ScheduleModel, gap: float, objective: float) -> float:
    """Return the money that may be left between a plan and its bound."""
    return max(gap * abs(objective), 4 * model.tolerance)


class DirectrixSearch:
    def __init__(self, model: TrackingModel, method: Method, gap: float, deadline: Deadline) -> None:
        """Begin with the plan that ignores the programme, as Liu et al. (2025) do."""
        self._model, self._is_global, self._gap, self._deadline = model, method == "global", gap, deadline
        model.aim(Linearisation.tangent(math.inf))
        stopwatch = Deadline(0)
        self._best = _first_schedule(model, deadline)
        self._reserve = -TIME_RESERVE * stopwatch.seconds_left
        self._best_value = self._value(self._best)
        self._iterations = [self._best_value - self._best.penalty]
        self._candidate: Answer | None = None
        """A relaxed schedule that promises better than the best, and has not been followed up."""
        self._candidate_value = self._best_value

        unpaid = self._best.bound
        most_revenue = model.programme.incentive_per_kwh * max(model.day.most_import_kwh, 0)
        self._envelope = CutEnvelope()
        self._envelope.add(Linearisation(0.0, 0.0), unpaid)
        self._envelope.add(Linearisation(1.0, 0.0), unpaid - most_revenue)
        # The open intervals are a heap. The last interval stands for the schedules with no net import.
        ends = sorted({0.0, self._score(self._best).u, math.inf} if model.is_large else {0.0, math.inf})
        self._open = [Branch(unpaid - most_revenue, *pair) for pair in pairwise(ends)]
        self._open.append(Branch(unpaid, math.inf, math.inf))
        self._closed_bound = math.inf

    def run(self) -> SearchResult:
        with suppress(OutOfTime):
            if not (self._is_global and self._model.is_large):
                self._descend(self._score(self._best).u, MOST_STEPS)
            self._branch()
            self._try_candidate()
        bound = min([self._closed_bound, *(interval.bound for interval in self._open)])
        return SearchResult(replace(self._best, bound=bound), self._iterations)

    def _score(self, answer: Answer) -> DirectrixScore:
        return self._model.programme.score(answer.schedule.grid_kw)

    def _value(self, answer: Answer) -> float:
        return answer.schedule.cost + answer.penalty - self._score(answer).revenue

    def _keep(self, answer: Answer) -> None:
        """A gain within the model's tolerance is no reason to leave a plan with less movement."""
        value = self._value(answer)
        if value < self._best_value - self._model.tolerance:
            self._best, self._best_value = answer, value
            self._iterations.append(value - answer.penalty)

    @property
    def _expected(self) -> float:
        return min(self._best_value, self._candidate_value) if self._candidate else self._best_value

    @property
    def _allowance(self) -> float:
        return _allowance(self._model, self._gap, self._expected - self._best.penalty)

    def _descend(self, u: float, steps: int) -> None:
        """Run CCP from the tangent at `u`, for at most so many steps."""
        last = math.inf
        for _ in range(steps):
            if self._deadline.is_past:
                return
            self._model.aim(Linearisation.tangent(u))
            answer = self._model.solve()
            self._keep(answer)
            value, reached = self._value(answer), self._score(answer).u
            if value > last - self._model.tolerance or math.isclose(reached, u, abs_tol=1e-6):
                return
            last, u = value, reached

    def _try_candidate(self) -> None:
        candidate, self._candidate = self._candidate, None
        if candidate:
            self._descend(self._score(candidate).u, 1 if self._model.is_large else MOST_STEPS)

    def _branch(self) -> None:
        solves = MOST_INTERVALS if self._is_global else INTERVALS_FOR_A_BOUND
        with_binaries = MOST_INTERVALS_WITH_BINARIES if self._is_global else 0
        while solves:
            # A large model's real schedules are slow to come by, so they are put off for as long as can be.
            is_due = self._is_settled or self._deadline.seconds_left < self._reserve
            if is_due or not self._model.is_large or self._open[0].needs_binaries:
                self._try_candidate()
            if self._is_settled or self._deadline.is_past:
                return
            interval = self._open[0]  # It stays on the heap for as long as its solve may run out of time.
            bound, parts = interval.bound, self._trimmed(interval) if self._model.is_large else []
            if not parts and (with_binaries or not interval.needs_binaries):
                solves, with_binaries = solves - 1, with_binaries - interval.needs_binaries
                bound, parts = self._explore(interval)
            heapq.heappop(self._open)
            for part in parts:
                heapq.heappush(self._open, part)
            if not parts:
                self._closed_bound = min(self._closed_bound, bound)

    def _trimmed(self, interval: Branch) -> list[Branch]:
        """Split the interval, if earlier solves have settled it or a fair part of it at either end."""
        if math.isinf(interval.low):
            return []
        knots, bounds = self._envelope.over(interval.low, interval.high)
        unsettled = np.flatnonzero(bounds < self._expected - self._allowance)
        if len(unsettled) and unsettled[-1] - unsettled[0] > 0.8 * len(bounds):
            return []
        ends = sorted({0, *unsettled[:1], *(unsettled[-1:] + 1), len(bounds)})
        return [
            interval._replace(
                bound=max(interval.bound, float(bounds[a:b].min())), low=float(knots[a]), high=float(knots[b])
            )
            for a, b in pairwise(ends)
        ]

    @property
    def _is_settled(self) -> bool:
        # An interval that was given up caps the bound, and a large model has no binaries to find more with.
        useful = min(self._expected, self._closed_bound) if self._model.is_large else self._expected
        return not self._open or self._open[0].bound >= useful - self._allowance

    def _explore(self, interval: Branch) -> tuple[float, list[Branch]]:
        """Return the interval's bound, and the intervals that could raise it."""
        model, chord = self._model, Linearisation.chord(interval.low, interval.high)
        model.aim(chord)
        enough = self._expected - self._allowance / 2
        if interval.needs_binaries and not model.is_large:
            answer = model.prove(self._allowance / 2)
            self._keep(answer)
        else:
            answer = model.relax(self._allowance / 4, enough, tighten=interval.needs_binaries)
        self._envelope.add(chord, answer.bound)
        interval = interval._replace(bound=max(interval.bound, answer.bound))
        if answer.bound >= enough:  # It stays open, in case the candidate comes to nothing.
            return interval.bound, [interval]

        score, value = self._score(answer), self._value(answer)
        # Where the relaxed model wastes energy its promises are not kept, and a large one is asked only once.
        known = min(self._best_value, self._candidate_value) if model.is_large else self._best_value
        if self._is_global and value < known - self._allowance / 4:
            self._candidate, self._candidate_value = answer, value
        if interval.low < score.u < interval.high:
            promised = (
                model.programme.incentive_per_kwh * score.volume_kwh * (chord.height - chord.slope * score.u)
            )
            if promised - score.revenue > self._allowance / 4:
                return interval.bound, [interval._replace(high=score.u), interval._replace(low=score.u)]
        return interval.bound, [] if interval.needs_binaries else [interval._replace(needs_binaries=True)]
