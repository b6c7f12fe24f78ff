"""The commitment as a mixed-integer linear programme: Hui et al. (2022), eq. 3-10.

HiGHS takes no squares with whole numbers, so tangents stand in for them. Tangents lie below the true cost,
which makes every bound of this model a bound of the real problem.
"""

import cvxpy as cp
import numpy as np

from commonwatt.optimisation.commitment import switching, thermal
from commonwatt.optimisation.commitment.balance import Bus, offers
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.offer import Offer, column
from commonwatt.optimisation.program import Program
from commonwatt.schema import Flags, Floats

# Evenly spread over each range, before any is added where the plan turns out to lie.
FIRST_TANGENTS = {"thermal": 6, "demand": 11}
# The solver's tolerances are absolute, so the peak is this many units of power in a street or a country.
PEAK = 100.0


class Model:
    def __init__(self, case: CommitmentCase) -> None:
        bus = offers(case, thermal.offer(case, True))
        self._offer = offer = Offer.joined(bus)
        ends = np.cumsum([len(part.lower) for part in bus])
        self._rows = rows = Bus(*np.split(np.arange(ends[-1]), ends[:-1]))
        peak_kw = max(np.abs(case.need_kw).max(), case.baseline_kw.max()) or bus.thermal.upper.max() or 1.0
        self._unit_kw = unit_kw = float(peak_kw) / PEAK
        price = float(max(np.abs(case.net_price).mean(), np.median(bus.thermal.linear))) or 1.0
        self._unit_money = price * unit_kw * case.hours

        self._power, self._square = power, square = (
            cp.Variable(offer.lower.shape),
            cp.Variable(offer.lower.shape),
        )
        self._on, start = cp.Variable(bus.thermal.lower.shape), cp.Variable(bus.thermal.lower.shape)
        one = cp.Variable()
        self._program = program = Program(
            [
                cp.sum(power, axis=0) == case.need_kw / unit_kw,
                power[rows.thermal] >= cp.multiply(bus.thermal.lower / unit_kw, self._on),
                power[rows.thermal] <= cp.multiply(bus.thermal.upper / unit_kw, self._on),
                *switching.constraints(case, self._on, start),
                square >= 0,
                one == 1,
            ]
        )
        program.configure(mip_allow_restart=False)  # A restart repeats the root's work on every tangent.
        program.bound(self._on, 0, 1)
        program.make_whole(self._on)
        self.allow_imbalance(False)

        hourly = case.hours / self._unit_money
        program.cost(power, offer.linear * unit_kw * hourly)
        program.cost(square, offer.quadratic * unit_kw**2 * hourly)
        program.cost(self._on, bus.thermal.fixed * hourly)
        program.cost(start, column([unit.startup_cost for unit in case.generators]) / self._unit_money)
        # The solver's gap is relative, so it has to know the constant too.
        program.cost(one, np.delete(offer.fixed, rows.thermal, axis=0).sum() * hourly)

        for kind, count in FIRST_TANGENTS.items():
            part = getattr(bus, kind)
            for share in np.linspace(0, 1, count):
                kw = np.full(offer.lower.shape, np.nan)
                kw[getattr(rows, kind)] = part.lower + share * (part.upper - part.lower)
                self.add_tangents(kw)

    @property
    def seconds(self) -> float:
        """The time spent in the solver so far."""
        return self._program.seconds

    def allow_imbalance(self, allowed: bool) -> None:
        lower, upper = self._offer.lower.copy(), self._offer.upper.copy()
        lower[self._rows.thermal] = 0.0
        if not allowed:
            lower[self._rows.imbalance] = upper[self._rows.imbalance] = 0.0
        self._program.bound(self._power, lower / self._unit_kw, upper / self._unit_kw)

    def add_tangents(self, kw: Floats) -> None:
        """Make the cost exact at these outputs: a row for each of the bus's assets, and NaN for none."""
        offer, program, rows = self._offer, self._program, self._rows
        useful = (offer.quadratic > 0) & (offer.lower <= kw) & (kw <= offer.upper) & (kw != 0)
        power, square, at = program.columns(self._power), program.columns(self._square), kw / self._unit_kw
        switched = np.zeros_like(useful)
        switched[rows.thermal] = True
        if (plain := useful & ~switched).any():
            program.add_cuts([(power[plain], 2 * at[plain]), (square[plain], -1.0)], at[plain] ** 2)
        if (unit := useful & switched).any():
            # Scaling the tangent's constant by how far a unit is on tightens the relaxation.
            on = program.columns(self._on)[unit[rows.thermal]]
            program.add_cuts([(power[unit], 2 * at[unit]), (square[unit], -1.0), (on, -(at[unit] ** 2))], 0.0)

    def solve(self, seconds: float, gap: float) -> tuple[Flags, Floats, float]:
        """A commitment, the outputs that the tangents made look best, and a bound on every plan's cost."""
        found = self._program.solve(seconds, gap)
        return found[self._on] > 0.5, found[self._power] * self._unit_kw, found.bound * self._unit_money
