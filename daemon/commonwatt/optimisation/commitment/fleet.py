"""The thermal units of a case are held here as arrays, with hours turned into slots."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from commonwatt.arrays import column, limits
from commonwatt.optimisation.commitment.case import CommitmentCase, Generator
from commonwatt.schema import Flags, Floats

# Less than this fraction of a unit's size is rounding.
NOISE = 1e-9


class Fleet:
    """Each array has a row for each unit. As in PGLib-UC, power is counted from the unit's minimum."""

    def __init__(self, case: CommitmentCase) -> None:
        self.case, units = case, case.generators
        self.min_kw = column([unit.min_kw for unit in units])
        self.range_kw = column([unit.max_kw for unit in units]) - self.min_kw
        self.tolerance_kw = NOISE * (np.abs(self.min_kw) + self.range_kw)
        self.ramp_up_kw = limits([unit.ramp_up_kw_per_hour for unit in units]) * case.hours
        self.ramp_down_kw = limits([unit.ramp_down_kw_per_hour for unit in units]) * case.hours
        self.startup_kw = (limits([unit.startup_kw for unit in units]) - self.min_kw).clip(0, self.ramp_up_kw)
        """The most power in the slot of a start, reserve included."""
        self.shutdown_kw = (limits([unit.shutdown_kw for unit in units]) - self.min_kw).clip(0)
        """The most power in the slot before a stop, reserve included."""
        self.last_output_kw = np.minimum(self.shutdown_kw, self.ramp_down_kw)
        """The most output in the slot before a stop, from which the unit must also ramp down."""
        self.min_up_slots = column([max(case.slots_in(unit.min_up_hours), 1) for unit in units])
        self.min_down_slots = column([max(case.slots_in(unit.min_down_hours), 1) for unit in units])

        # A trip is a stop just before the first slot, to which no limit applies.
        self.was_on = column([unit.initially_on and not unit.out_slots for unit in units]) > 0
        self.hours_in_state = limits([0.0 if _tripped(unit) else unit.hours_in_state for unit in units])
        given = column([np.nan if unit.initial_kw is None else unit.initial_kw for unit in units])
        self.initial_kw = np.where(self.was_on, (given - self.min_kw).clip(0, self.range_kw), 0.0)
        """The output before the first slot, or NaN. A meter may read a little outside the range."""

        pieces = [_pieces(unit) for unit in units]
        table = np.zeros((3, max(map(len, pieces), default=1), len(units), 1))
        for n, each in enumerate(pieces):
            table[:, : len(each), n, 0] = np.transpose(each)
        self.piece_from, self.piece_kw, self.piece_price = table
        """The pieces of each cost curve, along a first axis. The price is that of a piece's first kWh."""
        self.quadratic_cost = column([unit.cost_per_kw2h for unit in units])
        self.cost_at_min = column([_hourly_cost(unit, unit.min_kw) for unit in units])

    def pieces(self, kw: Floats) -> Floats:
        """Split output above the minimum among the pieces of each cost curve."""
        return (kw - self.piece_from).clip(0, self.piece_kw)

    def hourly_cost(self, kw: Floats) -> Floats:
        """Return each unit's cost for an hour on, at `kw` above its minimum."""
        pieces = self.pieces(kw)
        cost: Floats = self.cost_at_min + (pieces * (self.piece_price + self.quadratic_cost * pieces)).sum(
            axis=0
        )
        return cost

    def start_cost(self, hours_off: Floats) -> Floats:
        cost = np.empty_like(hours_off)
        for n, unit in enumerate(self.case.generators):
            cost[n] = unit.startup_cost
            for start in unit.cold_starts:
                cost[n, hours_off[n] >= start.after_hours - NOISE] = start.cost
        return cost

    def cost_of_starts(self, on: Flags) -> float:
        before, slots = np.hstack([self.was_on, on[:, :-1]]), np.arange(on.shape[1])
        if not (starts := on & ~before).any():
            return 0.0
        stopped = np.maximum.accumulate(
            np.where(before, slots, -self.hours_in_state / self.case.hours), axis=1
        )
        return float(self.start_cost(np.asarray((slots - stopped) * self.case.hours))[starts].sum())

    @cached_property
    def forced(self) -> tuple[Flags, Flags]:
        """Return the slots in which each unit must be on, and those in which it may be."""
        case, units = self.case, self.case.generators
        slots = np.arange(case.slots)
        period = np.where(
            self.was_on, column([u.min_up_hours for u in units]), column([u.min_down_hours for u in units])
        )
        held = slots < np.maximum((period - self.hours_in_state) / case.hours - NOISE, case.elapsed_slots)
        held |= slots < column([unit.out_slots for unit in units])
        lowest = self.initial_kw - np.where(slots > 0, self.ramp_down_kw, 0.0) * slots
        held |= self.was_on & (lowest > self.last_output_kw + self.tolerance_kw)
        may = self.was_on | ~held
        return may & (held | (column([unit.must_run for unit in units]) > 0)), may


def _tripped(unit: Generator) -> bool:
    return unit.initially_on and unit.out_slots > 0


def _hourly_cost(unit: Generator, kw: float) -> float:
    cost = unit.cost_per_hour + unit.cost_per_kwh * kw + unit.cost_per_kw2h * kw**2
    if curve := unit.cost_curve:
        cost += float(np.interp(kw, [point.kw for point in curve], [point.cost_per_hour for point in curve]))
    return cost


def _pieces(unit: Generator) -> list[tuple[float, float, float]]:
    """Return each piece of the cost curve: its start above the minimum, its width and its first price."""
    curve = unit.cost_curve
    slopes = [
        (max(low.kw, unit.min_kw), (high.cost_per_hour - low.cost_per_hour) / (high.kw - low.kw))
        for low, high in pairwise(curve)
        if high.kw > unit.min_kw and low.kw < unit.max_kw
    ] or [(unit.min_kw, 0.0)]
    corners = [unit.min_kw, *(kw for kw, _ in slopes[1:]), unit.max_kw]
    return [
        (low - unit.min_kw, high - low, slope + unit.cost_per_kwh + 2 * unit.cost_per_kw2h * low)
        for (low, high), (_, slope) in zip(pairwise(corners), slopes, strict=True)
    ]
