"""All checks share one tolerance and one way to refuse a plan."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan
from commonwatt.schema import Flags, Floats
from commonwatt.solver.outcome import PlanFailed

# This is a fraction of the largest power or of the sum of the costs: 0.01 W in 100 kW, and 1 kW in 10 GW.
TOLERANCE = 1e-7


def require(holds: ArrayLike, fault: str, names: Sequence[str] | None = None) -> None:
    """Refuse the plan unless `holds`, which is one flag, one for each slot, or a row for each name."""
    flags = np.asarray(holds)
    if flags.all():
        return
    at = np.argwhere(~flags)[0]
    who = f"{names[at[0]]} " if names else ""
    raise PlanFailed(f"the plan was refused: {who}{fault}{f' in slot {at[-1]}' if flags.ndim else ''}")


def column(values: Iterable[float | None]) -> Floats:
    """Return one row for each value. A limit that is left out is infinite."""
    return np.array([np.inf if value is None else value for value in values], dtype=float).reshape(-1, 1)


class Audit:
    """An audit holds a case, a plan of the right shape, and the tolerance that their size allows."""

    def __init__(self, case: CommitmentCase, plan: CommitmentPlan) -> None:
        self.case, self.plan = case, plan
        powers = [case.baseline_kw, case.feed_in_kw, plan.grid_kw, *plan.storage_kw.values()]
        produced = np.abs(self.rows(plan.generation_kw.values())).sum(axis=0)
        self.tolerance_kw = TOLERANCE * max(1.0, float(np.abs(self.rows([*powers, produced])).max()))

    def rows(self, series: Iterable[ArrayLike]) -> Floats:
        listed = list(series)
        table = np.empty((len(listed), self.case.slots))
        for row, values in enumerate(listed):
            table[row] = values
        return table

    def same(self, kw: Floats | float, other_kw: Floats | float) -> Flags:
        return np.asarray(np.abs(kw - other_kw) <= self.tolerance_kw)

    def within(self, kw: Floats, least: Floats | float, most: Floats | float, names: Sequence[str]) -> None:
        require(np.atleast_2d(kw >= least - self.tolerance_kw), "is below its least power", names)
        require(np.atleast_2d(kw <= most + self.tolerance_kw), "is above its greatest power", names)
