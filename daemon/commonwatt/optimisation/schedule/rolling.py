"""One day is solved again and again as it goes by, in a model that stays warm.

Its schedules are checked by the caller and not proven: only a plan has a bound.
"""

import math

from commonwatt.optimisation.schedule.demand_response import Linearisation, Programme
from commonwatt.optimisation.schedule.model import Answer, ScheduleModel
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.optimisation.schedule.tracking import TrackingModel
from commonwatt.solver.stopwatch import Deadline

# Looser than a plan's: the forecasts will have changed again in a quarter of an hour.
PRECISION = 1e-5
MOST_STEPS = 3
# A tangent that is this near in u has its slope right to about a tenth.
NEAR = 0.1
# A dispatch takes two schedules, and must leave most of its quarter-hour to be followed in.
MOST_SECONDS = 120.0


class Rolling:
    def __init__(self, programme: Programme | None) -> None:
        self._programme = programme
        self._model: ScheduleModel | None = None

    def solve(self, day: Portfolio, u: float = math.inf) -> Answer:
        """Schedule the rest of the day. With a programme, CCP starts from `u`."""
        model, self._model = self._loaded(day), None  # One that fails is not used again.
        model.deadline = Deadline(MOST_SECONDS)
        if isinstance(model, TrackingModel):
            for _ in range(MOST_STEPS):
                model.aim(Linearisation.tangent(u))
                answer = model.solve()
                u, before = model.programme.score(answer.schedule.grid_kw).u, u
                if math.isclose(u, before, abs_tol=NEAR):
                    break
        else:
            answer = model.solve()
        self._model = model
        return answer

    def _loaded(self, day: Portfolio) -> ScheduleModel:
        if self._model and self._model.fits(day):
            self._model.load(day)
            return self._model
        # Stores that have drifted apart once will go on doing so, and each change of pools is a cold start.
        pooled = self._model is None
        if self._programme:
            return TrackingModel(day, self._programme, pooled=pooled, precision=PRECISION)
        return ScheduleModel(day, pooled=pooled, precision=PRECISION)
