"""The network joins members and plant, in a community whose lines can be the bottleneck."""

from collections.abc import Iterable
from typing import Literal, Self

from pydantic import model_validator

from commonwatt.schema import Frozen, Id, InvalidSetting, Number, Positive, require_unique

ONE_ZONE = "all"


class Bus(Frozen):
    """A bus is a node of the network."""

    id: Id
    """Names it in lines, members and plant."""
    zone: Id = ONE_ZONE
    """Members at the buses of one zone get the same coupons."""


class Line(Frozen):
    """A line or a transformer joins two buses."""

    id: Id
    """Names it in outages and results."""
    from_bus: Id
    """Flow is positive from this bus."""
    to_bus: Id
    """Its other end."""
    reactance: Number
    """In any unit, so long as it is the same for all lines."""
    limit_kw: Positive | None = None
    """The most that it carries either way."""
    emergency_limit_kw: Positive | None = None
    """The most that it carries after the loss of another line; `limit_kw` if left out."""
    shift_kw: Number = 0.0
    """For a phase shifter: its flow when both ends are at the same angle."""

    @model_validator(mode="after")
    def _can_carry_power(self) -> Self:
        if self.reactance == 0:
            raise InvalidSetting("is 0; give a small one, or make the two ends one bus", "reactance")
        if self.from_bus == self.to_bus:
            raise InvalidSetting(f"is {self.to_bus}, the same as from_bus", "to_bus")
        return self


class Network(Frozen):
    """Power flows by the DC approximation, with no losses and no voltages."""

    buses: tuple[Bus, ...]
    """Whatever names no bus is at the first."""
    lines: tuple[Line, ...] = ()
    """They must join all the buses."""
    outages: Literal["all"] | tuple[Id, ...] = ()
    """The ids of the lines whose loss, one at a time, must overload no other (N-1)."""

    @model_validator(mode="after")
    def _is_connected(self) -> Self:
        if not self.buses:
            raise InvalidSetting("is empty; list a bus, or leave the network out", "buses")
        require_unique(((bus.id, ("buses", n, "id")) for n, bus in enumerate(self.buses)), "bus")
        require_unique(((line.id, ("lines", n, "id")) for n, line in enumerate(self.lines)), "line")
        ends = ((n, end, line) for n, line in enumerate(self.lines) for end in ("from_bus", "to_bus"))
        require_buses(self, ((getattr(line, end), ("lines", n, end)) for n, end, line in ends))
        known = {line.id for line in self.lines}
        for n, name in enumerate(() if self.outages == "all" else self.outages):
            if name not in known:
                raise InvalidSetting(f"is {name!r}, which is none of the lines", "outages", n)
        main = max(self.islands(), key=len)
        for n, bus in enumerate(self.buses):
            if bus.id not in main:
                raise InvalidSetting(
                    "is on an island: no line leads from it to the rest of the network", "buses", n
                )
        return self

    def islands(self, without: Iterable[str] = ()) -> list[set[str]]:
        """Return the sets of buses that stay connected when these lines are out."""
        island, gone = {bus.id: {bus.id} for bus in self.buses}, set(without)
        for line in self.lines:
            small, large = sorted((island[line.from_bus], island[line.to_bus]), key=len)
            if line.id not in gone and small is not large:
                large |= small
                island.update(dict.fromkeys(small, large))
        return list({id(buses): buses for buses in island.values()}.values())

    def zone_at(self, bus: str | None) -> str:
        return next((each.zone for each in self.buses if each.id == bus), self.buses[0].zone)

    @property
    def zones(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(bus.zone for bus in self.buses))


def require_buses(network: Network | None, named: Iterable[tuple[str | None, tuple[str | int, ...]]]) -> None:
    """Refuse the name of an unknown bus. Each comes with its place, as in `InvalidSetting`."""
    known = {bus.id for bus in network.buses} if network else set()
    for bus, at in named:
        if bus is not None and bus not in known:
            raise InvalidSetting(
                f"is {bus!r}, {'which is no bus of the' if network else 'but there is no'} network", *at
            )
