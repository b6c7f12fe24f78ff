"""Economic dispatch of the next few slots, on a commitment that is already made."""

from collections.abc import Mapping, Sequence

import numpy as np

from commonwatt.optimisation.commitment.by_rule import dispatch_anyhow
from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan
from commonwatt.optimisation.commitment.power_flow import PowerFlow
from commonwatt.optimisation.commitment.report import written
from commonwatt.optimisation.commitment.system import System
from commonwatt.solver.outcome import Outcome


class Redispatch:
    """Keeps the network's shift factors, and the limits found to matter, from one call to the next."""

    def __init__(self) -> None:
        self._wiring: object = None
        self._flow: PowerFlow | None = None

    def solve(self, case: CommitmentCase, on: Mapping[str, Sequence[bool]]) -> CommitmentPlan:
        """`on` begins with the case's first slot, and may go on after its last. The plan is not checked.

        Its objective leaves out starts. A store's direction is chosen and not searched, and then the status
        is `feasible`.
        """
        system = System(case, self._power_flow(case))
        states = np.array([on[unit.id] for unit in case.generators] or np.empty((0, case.slots)), np.bool_)
        for n, unit in enumerate(case.generators):
            states[n, : unit.out_slots] = False
        found, notes = dispatch_anyhow(system, states)
        outcome = Outcome(
            status="degraded" if found.shortfalls or notes else "optimal" if found.exact else "feasible",
            objective=found.running_cost,
            shortfalls=found.shortfalls,
            notes=notes,
        )
        return written(system, found, outcome)

    def _power_flow(self, case: CommitmentCase) -> PowerFlow | None:
        if (network := case.network) is None:
            return None
        wiring = ([bus.id for bus in network.buses], network.lines, network.outages, network.lines_out)
        if wiring != self._wiring:
            self._wiring, self._flow = wiring, PowerFlow(network)
        return self._flow
