"""Batteries and cars (Liu et al. 2025, eq. 30-35), each stay of each car with a charge of its own.

Stores are pooled only if they are equal in everything, charge included, and then the pool is exact.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from commonwatt.optimisation.arrays import labels, summed
from commonwatt.optimisation.schedule.one_way import OneWay
from commonwatt.optimisation.schedule.part import NO_LIMIT, Weights, connection_of
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.linear_program import Formulation, Solution


class Storage:
    def __init__(self, day: Portfolio, pooled: bool) -> None:
        stores, connection = day.stores, connection_of(day, day.stores.asset)
        self._pool = pools(day) if pooled else np.arange(len(connection))
        self._first = np.unique(self._pool, return_index=True)[1]
        self._wiring = _wiring(day)
        self.connection = connection[self._first]
        self.is_pooled = len(self._first) < len(self._pool)

        shape = (len(self._first), day.slots)
        self._charge, self._discharge, self._level = (cp.Variable(shape) for _ in range(3))
        self._start = cp.Variable((shape[0], 1))
        self.moved_kw = self._charge - self._discharge

        # The band is within a store's own reach, so only a connection's limit can force it out.
        self._hemmed = np.flatnonzero((self.connection != NO_LIMIT) | np.isfinite(day.grid_limits_kw).any())
        self._misses = [
            cp.Variable((len(self._hemmed), day.slots)) for _ in range(2 * bool(len(self._hemmed)))
        ]
        level = self._level
        if self._misses:
            level += sparse.eye_array(shape[0], format="csc")[:, self._hemmed] @ (
                self._misses[1] - self._misses[0]
            )

        gain = day.hours * stores.charge_efficiency[self._first]
        loss = day.hours / stores.discharge_efficiency[self._first]
        before = level @ sparse.eye_array(day.slots, k=1) + self._start @ np.eye(1, day.slots)
        stored = (
            sparse.diags_array(gain[:, 0]) @ self._charge - sparse.diags_array(loss[:, 0]) @ self._discharge
        )
        # Off the plug a car needs no row: its level is held at what it arrives with.
        self._followed = stores.plugged[self._first] | ~stores.is_car[self._first, None]
        self._followed[:, 0] = True  # cvxpy would drop the variables of cars that all stay away.
        cells = np.flatnonzero(self._followed.ravel(order="F"))
        self.constraints = [cp.vec(level - before - stored, order="F")[cells] == 0]
        self._gain, self._loss = gain, loss
        self.one_way = OneWay(self._charge, self._discharge, exchange=gain / loss)

    def fits(self, day: Portfolio) -> bool:
        if not np.array_equal(_wiring(day), self._wiring):
            return False
        if (day.stores.plugged & ~self._followed[self._pool]).any():
            return False
        return np.array_equal(day.stores.kinship[self._first][self._pool], day.stores.kinship)

    def bound(self, program: Formulation, day: Portfolio, present: Flags) -> None:
        stores, first = day.stores, self._first
        here = present[stores.asset]
        size = np.bincount(self._pool, here)[:, None]
        self._part_of_pool = here[:, None] / size.clip(1)[self._pool]
        start = size * stores.start_kwh[first]
        floor, ceiling, lowest, highest = (
            np.where(self._followed, size * level[first], start)
            for level in (*stores.band_kwh, *stores.outer_kwh)
        )
        self._outer_kwh = lowest, highest
        self.one_way.bound(program, size * stores.charge_kw[first], size * stores.discharge_kw[first])
        program.fix(self._start, start)
        program.bound(self._level, floor, ceiling)
        if self._misses:
            program.bound(self._misses[0], 0, (floor - lowest)[self._hemmed].clip(0))
            program.bound(self._misses[1], 0, (highest - ceiling)[self._hemmed].clip(0))

    def tighten(self, program: Formulation, where: Flags) -> None:
        """Cuts that hold for a store which goes one way at a time.

        What it discharges was in it before the slot, and what it charges is in it afterwards.
        """
        where = self.one_way.tighten(program, where)
        hemmed = np.zeros_like(where)
        hemmed[self._hemmed] = True
        level, charge, discharge = map(program.columns, (self._level, self._charge, self._discharge))
        gain, loss = (np.broadcast_to(rate, where.shape) for rate in (self._gain, self._loss))
        lowest, highest = self._outer_kwh
        for cells in (where & ~hemmed, where & hemmed):
            if not cells.any():
                continue
            held = [(level[cells], 1)]
            if (cells & hemmed).any():
                below, above = (program.columns(miss)[cells[self._hemmed]] for miss in self._misses)
                held += [(below, -1), (above, 1)]
            program.add_cuts([*held, (discharge[cells], loss[cells])], highest[cells])
            program.add_cuts(
                [*((c, -sign) for c, sign in held), (charge[cells], gain[cells])], -lowest[cells]
            )

    def cost(self, program: Formulation, day: Portfolio, weights: Weights) -> None:
        program.cost(self._charge, weights.movement)
        wear = day.stores.wear_cost_per_kwh[self._first]
        program.cost(self._discharge, weights.movement + weights.money * wear)
        for miss in self._misses:
            program.cost(miss, weights.missed_kwh)

    def read(self, solution: Solution, day: Portfolio) -> Floats:
        power = (solution[self._charge] - solution[self._discharge])[self._pool] * self._part_of_pool
        return summed(power, day.stores.asset, len(day.asset_ids))

    def missed_kwh(self, solution: Solution) -> float:
        return sum(float(solution[miss].sum()) for miss in self._misses)


def pools(day: Portfolio) -> Integers:
    return labels(day.stores.kinship, connection_of(day, day.stores.asset), day.stores.plugged)


def _wiring(day: Portfolio) -> Floats:
    """All that goes into the matrix."""
    stores = day.stores
    return np.column_stack(
        [stores.charge_efficiency, stores.discharge_efficiency, connection_of(day, stores.asset)]
    )
