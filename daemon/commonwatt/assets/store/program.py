"""Stores follow Liu et al. (2025), eq. 30-35, with a loss and draws added."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from commonwatt.assets.model import UNLIMITED
from commonwatt.assets.program import Part, Weights
from commonwatt.assets.store.model import Stores
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.formulation import Formulation, Solution
from commonwatt.solver.one_way import OneWay


class Storage(Part[Stores]):
    one_way: OneWay

    def __init__(self, stores: Stores, connection: Integers, *, pooled: bool, banded: bool) -> None:
        self._pool = stores.pools(connection) if pooled else np.arange(len(connection))
        self._first = first = np.unique(self._pool, return_index=True)[1]
        self._coefficients = _coefficients(stores, connection)
        self.connection = connection[first]
        self.is_pooled = len(first) < len(self._pool)

        rows, slots = shape = len(first), stores.plugged.shape[1]
        self._charge, self._discharge, self._level = (cp.Variable(shape) for _ in range(3))
        self._start = cp.Variable((rows, 1))
        self.moved_kw = self._charge - self._discharge

        # `band_kwh` is within a store's own reach, so only a connection's limit can make it miss that band.
        self._limited = np.flatnonzero(self.connection != UNLIMITED)
        self._misses = [cp.Variable((len(self._limited), slots)) for _ in range(2) if len(self._limited)]
        """The energy by which a level is below its band, and that by which it is above."""
        level, into_rows = self._level, sparse.eye_array(rows, format="csc")
        if self._misses:
            level += into_rows[:, self._limited] @ (self._misses[1] - self._misses[0])

        self._gain = gain = stores.hours * stores.charge_efficiency[first]
        self._loss = loss = stores.hours / stores.discharge_efficiency[first]
        before = level @ sparse.eye_array(slots, k=1) + self._start @ np.eye(1, slots)
        stored = (
            sparse.diags_array(gain[:, 0]) @ self._charge - sparse.diags_array(loss[:, 0]) @ self._discharge
        )
        self._dynamic = np.flatnonzero(stores.is_dynamic[first])
        if len(self._dynamic):
            self._drawn = cp.Variable((len(self._dynamic), slots))
            before = sparse.diags_array(stores.retention[first, 0]) @ before
            stored -= into_rows[:, self._dynamic] @ self._drawn
        # Off the plug a car needs no constraint: its level is held at what it arrives with.
        self._followed = stores.plugged[first] | ~stores.is_mobile[first, None]
        self._followed[:, 0] = True  # cvxpy would drop the variables of cars that all stay away.
        cells = np.flatnonzero(self._followed.ravel(order="F"))
        self.constraints = [cp.vec(level - before - stored, order="F")[cells] == 0]
        self.one_way = OneWay(self._charge, self._discharge, exchange=gain / loss)

    def fits(self, block: Stores, connection: Integers) -> bool:
        if not np.array_equal(_coefficients(block, connection), self._coefficients):
            return False
        if (block.plugged & ~self._followed[self._pool]).any():
            return False
        return np.array_equal(block.twins[self._first][self._pool], block.twins)

    def bound(self, program: Formulation, block: Stores, present: Flags) -> None:
        first, size = self._first, np.bincount(self._pool, present)[:, None]
        self._part_of_pool = present[:, None] / size.clip(1)[self._pool]
        start = size * block.start_kwh[first]
        floor, ceiling, lowest, highest = (
            np.where(self._followed, size * level[first], start)
            for level in (*block.band_kwh, *block.outer_kwh)
        )
        self._outer_kwh = lowest, highest
        self.one_way.bound(program, size * block.up_kw[first], size * block.down_kw[first])
        program.fix(self._start, start)
        program.bound(self._level, floor, ceiling)
        if self._misses:
            program.bound(self._misses[0], 0, (floor - lowest)[self._limited].clip(0))
            program.bound(self._misses[1], 0, (highest - ceiling)[self._limited].clip(0))
        if len(self._dynamic):
            # Until its spell begins, a gain makes up for the loss, so that the matrix holds all day.
            drawn = np.where(block.plugged, block.draw_kwh, (block.retention - 1) * block.start_kwh)
            program.fix(self._drawn, (size * drawn[first])[self._dynamic])

    def tighten(self, program: Formulation, slots: Flags) -> None:
        """Add cuts that hold for a store which goes one way at a time, and has no outflow.

        What it discharges was in it before the slot, and what it charges is in it afterwards.
        """
        where = self.one_way.tighten(program, np.broadcast_to(slots, self._followed.shape))
        where[self._dynamic] = False
        limited = np.zeros_like(where)
        limited[self._limited] = True
        level, charge, discharge = map(program.columns, (self._level, self._charge, self._discharge))
        gain, loss = (np.broadcast_to(rate, where.shape) for rate in (self._gain, self._loss))
        lowest, highest = self._outer_kwh
        for cells in (where & ~limited, where & limited):
            if not cells.any():
                continue
            held = [(level[cells], 1)]
            if (cells & limited).any():
                below, above = (program.columns(miss)[cells[self._limited]] for miss in self._misses)
                held += [(below, -1), (above, 1)]
            program.add_cuts([*held, (discharge[cells], loss[cells])], highest[cells])
            program.add_cuts(
                [*((c, -sign) for c, sign in held), (charge[cells], gain[cells])], -lowest[cells]
            )

    def cost(self, program: Formulation, block: Stores, weights: Weights) -> None:
        program.cost(self._charge, weights.movement)
        program.cost(self._discharge, weights.movement + weights.money * block.wear_cost_per_kwh[self._first])
        for miss in self._misses:
            program.cost(miss, weights.missed_kwh)

    def read(self, solution: Solution) -> Floats:
        power: Floats = (solution[self._charge] - solution[self._discharge])[self._pool] * self._part_of_pool
        return power

    def missed_kwh(self, solution: Solution) -> float:
        return sum(float(solution[miss].sum()) for miss in self._misses)


def _coefficients(stores: Stores, connection: Integers) -> Floats:
    """Return all that goes into the matrix."""
    return np.column_stack(
        [
            stores.charge_efficiency,
            stores.discharge_efficiency,
            stores.retention,
            stores.is_dynamic,
            connection,
        ]
    )
