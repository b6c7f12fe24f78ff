"""The next few slots are dispatched again here, on a commitment that is already made."""

from collections.abc import Mapping, Sequence

import numpy as np

from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan
from commonwatt.optimisation.commitment.fallback import dispatch_or_fall_back
from commonwatt.optimisation.commitment.power_flow import PowerFlow
from commonwatt.optimisation.commitment.report import build_plan
from commonwatt.optimisation.commitment.system import PowerSystem
from commonwatt.solver.outcome import Outcome


class Redispatch:
    """The network's shift factors and monitored limits are kept from one call to the next."""

    def __init__(self) -> None:
        self._topology: object = None
        self._flow: PowerFlow | None = None

    def solve(self, case: CommitmentCase, on: Mapping[str, Sequence[bool]]) -> CommitmentPlan:
        """Return an unchecked plan. `on` begins with the case's first slot, and may go on after its last.

        Its objective leaves out starts. A store's direction is chosen and not searched, and then the status
        is `feasible`.
        """
        system = PowerSystem(case, self._power_flow(case))
        states = np.array([on[unit.id] for unit in case.generators] or np.empty((0, case.slots)), np.bool_)
        for n, unit in enumerate(case.generators):
            states[n, : unit.out_slots] = False
        found, notes = dispatch_or_fall_back(system, states)
        outcome = Outcome(
            status="degraded" if found.shortfalls or notes else "optimal" if found.exact else "feasible",
            objective=found.running_cost,
            shortfalls=found.shortfalls,
            notes=notes,
        )
        return build_plan(system, found, outcome)

    def _power_flow(self, case: CommitmentCase) -> PowerFlow | None:
        if (network := case.network) is None:
            return None
        topology = ([bus.id for bus in network.buses], network.lines, network.outages, network.lines_out)
        if topology != self._topology:
            self._topology, self._flow = topology, PowerFlow(network)
        return self._flow
