"""This DC power flow solves for angles. A lost line is taken out and the equations are solved again."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from commonwatt.schema import Floats
from commonwatt.solver.outcome import PlanFailed

# A line is given by its two buses, its reactance and its shift in kW.
LineData = tuple[int, int, float, float]

# The factors for every outage of a larger network would take gigabytes.
MOST_LINES_KEPT = 500


class AngleFlow:
    def __init__(self, buses: int, lines: tuple[LineData, ...]) -> None:
        start, end, reactance, self.shift_kw = np.array(lines, dtype=float).reshape(-1, 4).T
        self.buses, self.susceptance = buses, 1 / reactance
        self.start, self.end = start.astype(np.int32), end.astype(np.int32)
        places = np.tile(np.arange(len(lines)), 2), np.concatenate([self.start, self.end])
        self.incidence = csc_array((np.repeat([1.0, -1.0], len(lines)), places), (len(lines), buses))
        self.islands, self.island_of = self._islands(None)
        # The first bus of each island keeps an angle of zero.
        self.free = np.setdiff1d(np.arange(buses), np.unique(self.island_of, return_index=True)[1])
        self._splits: dict[int, bool] = {}
        self._equations: dict[int | None, tuple[Any, Floats, Floats, Floats]] = {}

    def splits(self, lost: int) -> bool:
        if lost not in self._splits:
            self._splits[lost] = self._islands(lost)[0] > self.islands
        return self._splits[lost]

    def flows(self, injected_kw: Floats, lost: int | None = None) -> Floats:
        """Return the flows by line and slot for the injections by bus. The loss must split no island."""
        angle = np.zeros_like(injected_kw)
        if not self.free.size:
            return angle[:0]
        factors, susceptance, shift_kw, shifted_kw = self._equations.get(lost) or self._factorised(lost)
        angle[self.free] = factors.solve((injected_kw - shifted_kw)[self.free])
        return np.asarray(susceptance * (angle[self.start] - angle[self.end]) + shift_kw)

    def _in_service(self, lost: int | None) -> Any:
        return np.arange(len(self.start)) != (-1 if lost is None else lost)

    def _islands(self, lost: int | None) -> Any:
        kept = self._in_service(lost)
        joined = csc_array((np.ones(kept.sum()), (self.start[kept], self.end[kept])), (self.buses,) * 2)
        return connected_components(joined, directed=False)

    def _factorised(self, lost: int | None) -> tuple[Any, Floats, Floats, Floats]:
        kept, reduced = self._in_service(lost), self.incidence[:, self.free]
        susceptance, shift_kw = kept * self.susceptance, (kept * self.shift_kw)[:, None]
        try:
            factors = splu((reduced.T @ diags_array(susceptance) @ reduced).tocsc())
        except RuntimeError:
            raise PlanFailed("the reactances of the lines cancel, so there is no power flow") from None
        equations = factors, susceptance[:, None], shift_kw, self.incidence.T @ shift_kw
        if len(kept) <= MOST_LINES_KEPT:
            self._equations[lost] = equations
        return equations


# Dispatch checks the same network every quarter of an hour.
cached_angle_flow = lru_cache(maxsize=2)(AngleFlow)
