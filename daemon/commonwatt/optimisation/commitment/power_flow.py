"""The DC power flow uses shift factors, and monitors the limits of lines that have been found to matter."""

import numpy as np

from commonwatt.optimisation.commitment.case import LoadedNetwork
from commonwatt.schema import Floats, Integers
from commonwatt.solver.outcome import PlanFailed

# Smaller shift factors are rounding errors.
NEGLIGIBLE = 1e-10
# If less than this part of a transfer takes another way, the line may be the only one between its ends.
LEAST_BYPASS = 1e-4
# A line is overloaded once its flow exceeds its limit by this fraction.
OVERLOAD = 1e-9
# A few limits usually relieve the rest, and every one makes the model denser.
NEW_LIMITS_PER_SLOT = 8


class PowerFlow:
    """A limit is a line, the number of an outage (0 for none), a slot and a direction (1 or -1)."""

    def __init__(self, network: LoadedNetwork) -> None:
        lines, number = network.lines, {bus.id: n for n, bus in enumerate(network.buses)}
        islands = network.islands(network.lines_out)
        self.island = np.zeros(len(number), np.int64)
        for n, buses in enumerate(islands):
            self.island[[number[bus] for bus in buses]] = n
        working = np.array([line.id not in network.lines_out for line in lines], np.bool_)
        ends = np.array([[number[line.from_bus], number[line.to_bus]] for line in lines], np.int64).reshape(
            -1, 2
        )
        self._factors = _shift_factors(
            ends, working / np.array([line.reactance for line in lines]), self.island
        )

        def transfer(between: Integers) -> Floats:
            """Return the flows of a kW sent from one end of each of these lines to the other."""
            return self._factors[:, ends[between, 0]] - self._factors[:, ends[between, 1]]

        shift = working * np.array([line.shift_kw for line in lines])
        shifters = np.flatnonzero(shift)
        self._circulating = (shift - transfer(shifters) @ shift[shifters])[:, None]

        named = [network.outages == "all" or line.id in network.outages for line in lines]
        asked = np.flatnonzero(working & np.array(named, np.bool_))
        bypass = 1 - transfer(asked)[asked, np.arange(len(asked))]
        self.islanding = tuple(
            lines[n].id
            for n in asked[np.abs(bypass) < LEAST_BYPASS]
            if len(network.islands([*network.lines_out, lines[n].id])) > len(islands)
        )
        covered = np.array([lines[n].id not in self.islanding for n in asked], np.bool_)
        lost = asked[covered]
        self._lost = np.append(0, lost)
        self._diverted = np.hstack([np.zeros((len(lines), 1)), transfer(lost) / bypass[covered]])
        self._diverted[lost, 1 + np.arange(len(lost))] = -1

        normal = np.array([line.limit_kw or np.inf for line in lines])
        emergency = np.array([line.emergency_limit_kw or line.limit_kw or np.inf for line in lines])
        self._limit_kw = np.where(np.arange(len(self._lost)) == 0, normal[:, None], emergency[:, None])
        self.monitored: dict[tuple[int, int, int, int], None] = {}
        """The limits that some solution has broken, in the order in which they were found."""

    def flow_kw(self, injected_kw: Floats) -> Floats:
        return np.asarray(self._factors @ injected_kw + self._circulating)

    def loading(self, flow_kw: Floats) -> Floats:
        """Return each line's flow in one slot after each outage, as a signed fraction of its limit."""
        loading: Floats = (flow_kw[:, None] + self._diverted * flow_kw[self._lost]) / self._limit_kw
        return loading

    def monitor(self, injected_kw: Floats) -> None:
        """Add the worst outage of each of the most overloaded lines to the monitored limits."""
        if not len(self._factors):
            return
        for slot, flow_kw in enumerate(self.flow_kw(injected_kw).T):
            loading = self.loading(flow_kw)
            outages = np.abs(loading).argmax(axis=1)
            worst, found = loading[np.arange(len(loading)), outages], 0
            for line in np.argsort(-np.abs(worst), kind="stable").tolist():
                if abs(worst[line]) <= 1 + OVERLOAD or found == NEW_LIMITS_PER_SLOT:
                    break
                limit = (line, int(outages[line]), slot, 1 if worst[line] > 0 else -1)
                found += limit not in self.monitored
                self.monitored[limit] = None

    def rows(self, limits: Integers) -> tuple[Floats, Floats]:
        """Return for each limit the factors of the buses' injections, and the most that their sum may be."""
        line, outage, _, sign = limits.T
        lost, diverted = self._lost[outage], self._diverted[line, outage]
        factors = sign[:, None] * (self._factors[line] + diverted[:, None] * self._factors[lost])
        circulating = self._circulating[line, 0] + diverted * self._circulating[lost, 0]
        most_kw = self._limit_kw[line, outage] - sign * circulating
        return np.where(np.abs(factors) > NEGLIGIBLE, factors, 0.0), most_kw


def _shift_factors(ends: Integers, susceptance: Floats, island: Integers) -> Floats:
    """Return by line and bus the flow of a kW that enters there and leaves at its island's first bus."""
    signs = np.array([1.0, -1.0])
    nodal = np.zeros((len(island), len(island)))
    np.add.at(nodal, (ends[:, :, None], ends[:, None]), susceptance[:, None, None] * np.outer(signs, signs))
    free = np.delete(np.arange(len(island)), np.unique(island, return_index=True)[1])
    angles = np.zeros_like(nodal)
    try:
        angles[np.ix_(free, free)] = np.linalg.inv(nodal[np.ix_(free, free)])
    except np.linalg.LinAlgError:
        raise PlanFailed("the reactances of the network cancel, so its flows are not defined") from None
    return susceptance[:, None] * (angles[ends[:, 0]] - angles[ends[:, 1]])
