"""Every solve is given these limits, and describes its answer or its failure in these terms."""

import math
from typing import Literal

from commonwatt.schema import Fraction, Frozen, Positive

# An objective nearer to zero than this has its gap measured against this.
SMALLEST_OBJECTIVE = 0.01
# A gap this small is the solver's rounding.
NO_GAP = 1e-7
# This part of the time limit is left for checking and writing the plan.
KEPT_BACK = 0.05


class Limits(Frozen):
    """A solve may stop at whichever of these limits it reaches first."""

    gap: Fraction = 0.0001
    """Stop once the plan is proven within this fraction of the best possible."""
    time_limit_seconds: Positive = 120.0
    """Stop after this long with the best plan so far."""


class Shortfall(Frozen):
    """A shortfall is a limit that could not be kept."""

    asset: str
    """The id of the asset, member or bus, or `community`."""
    slot: int
    """The slot, counted from 0."""
    limit: str
    """The name of the limit, such as `target_soc` or `supply`."""
    amount: float
    """The amount by which the limit is missed."""
    unit: Literal["kW", "kWh"]

    def __str__(self) -> str:
        amount = f"{self.amount:,.0f}" if self.amount >= 1000 else f"{self.amount:.4g}"
        return f"{self.asset} misses {self.limit} by {amount} {self.unit} in slot {self.slot}"


class Outcome(Frozen):
    status: Literal["optimal", "feasible", "degraded"]
    """`optimal` is proven within the gap asked for, and `degraded` used a soft limit or a fallback."""
    objective: float | None = None
    """What the plan minimises."""
    bound: float | None = None
    """No plan has a lower objective."""
    gap: float | None = None
    """The distance from the objective to the bound, as a fraction of the objective."""
    shortfalls: tuple[Shortfall, ...] = ()
    notes: tuple[str, ...] = ()
    """Sentences for the operator, such as why a fallback was used."""


class PlanFailed(Exception):
    """The solver gave no plan, or the checker refused the one it gave."""


class NoSolution(PlanFailed):
    """A solver was asked, and ended without a solution."""

    def __init__(self, reason: str, bound: float = -math.inf) -> None:
        super().__init__(reason)
        self.bound = bound
        """The bound that a mixed-integer search had proven when a limit stopped it."""


class Infeasible(NoSolution):
    """No solution keeps all the rows and bounds."""


class OutOfTime(NoSolution):
    """The time limit came before any solution."""
