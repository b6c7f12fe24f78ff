"""DC power flow by shift factors, and the limits of lines that have turned out to matter."""

import numpy as np

from commonwatt.optimisation.commitment.case import LoadedNetwork
from commonwatt.optimisation.outcome import PlanFailed
from commonwatt.schema import Floats, Integers

# Smaller shift factors are rounding errors.
NEGLIGIBLE = 1e-10
# As a fraction of a line's limit.
OVERLOAD = 1e-9
# A few limits usually relieve the rest, and every one makes the model denser.
NEW_LIMITS_PER_SLOT = 8


class PowerFlow:
    """A limit is a line, the number of an outage (0 for none), a slot and a direction (1 or -1)."""

    def __init__(self, network: LoadedNetwork) -> None:
        lines, number = network.lines, {bus.id: n for n, bus in enumerate(network.buses)}
        self.island = np.zeros(len(number), np.int64)
        for n, buses in enumerate(network.islands(network.lines_out)):
            self.island[[number[bus] for bus in buses]] = n
        working = np.array([line.id not in network.lines_out for line in lines], np.bool_)
        ends = np.zeros((len(lines), len(number)))
        for n, line in enumerate(lines):
            ends[n, [number[line.from_bus], number[line.to_bus]]] = 1, -1

        by_angle = ends * (working / np.array([line.reactance for line in lines]))[:, None]
        free = np.delete(np.arange(len(number)), np.unique(self.island, return_index=True)[1])
        self._factors = np.zeros_like(ends)
        try:
            susceptance = ends[:, free].T @ by_angle[:, free]
            self._factors[:, free] = np.linalg.solve(susceptance, by_angle[:, free].T).T
        except np.linalg.LinAlgError:
            raise PlanFailed("the reactances of the network cancel, so its flows are not defined") from None
        transfer = self._factors @ ends.T
        shift = working * np.array([line.shift_kw for line in lines])
        self._circulating = (shift - transfer @ shift)[:, None]

        asked = working & np.array(
            [network.outages == "all" or line.id in network.outages for line in lines], np.bool_
        )
        # A line that carries all of a transfer between its own ends is the only way between them.
        bypass = 1 - transfer.diagonal()
        bridge = np.abs(bypass) < 1e-9
        self.islanding = tuple(lines[n].id for n in np.flatnonzero(asked & bridge))
        lost = np.flatnonzero(asked & ~bridge)
        self._lost = np.append(0, lost)
        self._diverted = np.hstack([np.zeros((len(lines), 1)), transfer[:, lost] / bypass[lost]])
        self._diverted[lost, 1 + np.arange(len(lost))] = -1
        normal = np.array([line.limit_kw or np.inf for line in lines])
        emergency = np.array([line.emergency_limit_kw or line.limit_kw or np.inf for line in lines])
        self._limit_kw = np.where(np.arange(len(self._lost)) == 0, normal[:, None], emergency[:, None])
        self.watched: dict[tuple[int, int, int, int], None] = {}
        """In the order in which they were found."""

    def flow_kw(self, injected_kw: Floats) -> Floats:
        return np.asarray(self._factors @ injected_kw + self._circulating)

    def loading(self, flow_kw: Floats) -> Floats:
        """For one slot, each line's flow after each outage, as a signed fraction of its limit."""
        loading: Floats = (flow_kw[:, None] + self._diverted * flow_kw[self._lost]) / self._limit_kw
        return loading

    def watch(self, injected_kw: Floats) -> None:
        """Note the worst outage for each of the most overloaded lines."""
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
                found += limit not in self.watched
                self.watched[limit] = None

    def rows(self, limits: Integers) -> tuple[Floats, Floats]:
        """For each limit, the factors of the buses' injections and the most that they may add up to."""
        line, outage, _, sign = limits.T
        lost, diverted = self._lost[outage], self._diverted[line, outage]
        factors = sign[:, None] * (self._factors[line] + diverted[:, None] * self._factors[lost])
        circulating = self._circulating[line, 0] + diverted * self._circulating[lost, 0]
        return np.where(np.abs(factors) > NEGLIGIBLE, factors, 0.0), self._limit_kw[
            line, outage
        ] - sign * circulating
