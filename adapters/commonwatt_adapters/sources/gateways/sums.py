"""A gateway's quantities are summed from parts on one or more topics. There is never a partial sum."""

from decimal import Decimal
from typing import Any

from commonwatt.inputs.messages import MOST_KWH
from commonwatt.metering.readings import MOST_KW
from commonwatt.schema import Refused
from commonwatt_adapters.configuration.gateway_mapping import REGISTERS, UNITS, Gateway, Source
from commonwatt_adapters.sources.gateways.payloads import UNSAID, find, number

# The parts of one report come within this time.
ROUND_SECONDS = 20
ROUNDING = Decimal("0.002")
RANGES = {**dict.fromkeys(REGISTERS, (0, MOST_KWH)), "power": (-MOST_KW, MOST_KW), "soc": (0, 1)}
SWAPPED = {"import_total": "export_total", "export_total": "import_total"}

Values = dict[str, Decimal]


class PartSums:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._changes_only = gateway, gateway.repeats == "never"
        self._parts: dict[tuple[str, int], tuple[Decimal, float]] = {}
        self._last_counts: dict[tuple[str, int], Decimal] = {}

    def hear(
        self, topic: str, message: Any, now: float, *, may_be_stale: bool = False
    ) -> tuple[Values, str | None]:
        """Return what the message completes, in kWh and kW, and the fault of any part of it.

        Of a message that may have been overtaken, a count is used only if it is not lower than the last.
        """
        touched, fault = set(), None
        for quantity, sources in self._gateway.sources.items():
            for n, source in enumerate(sources):
                if self._gateway.under(source.topic) != topic:
                    continue
                try:
                    value = self._read(quantity, source, message)
                except Refused as reason:
                    value, fault = None, f"{quantity}: {reason}"
                if value is None:
                    self._parts.pop((quantity, n), None)
                elif value is not UNSAID:
                    if quantity in REGISTERS:
                        if may_be_stale and abs(value) < self._last_counts.get((quantity, n), 0):
                            continue
                        self._last_counts[quantity, n] = abs(value)
                    self._parts[quantity, n] = value, now
                    touched.add(quantity)
        # A register that stands still must be seen to, or its next step would be spread over all that time.
        if touched & {*REGISTERS} and (self._changes_only or self._gateway.net_phases):
            touched |= {*REGISTERS} & self._gateway.sources.keys()
        values = {q: total for q in touched if (total := self._total(q, now)) is not None}
        if self._gateway.net_phases and not values.keys() >= {*REGISTERS}:
            values = {q: value for q, value in values.items() if q not in REGISTERS}
        if not self._changes_only:
            self._parts = {key: part for key, part in self._parts.items() if key[0] not in values}
        for quantity, value in list(values.items()):
            if not RANGES[quantity][0] <= value <= RANGES[quantity][1]:
                fault = f"{quantity} comes to {values.pop(quantity):.6g}; check the gateway's unit and sign"
        if self._gateway.invert:
            values = {SWAPPED.get(q, q): -value if q == "power" else value for q, value in values.items()}
        return values, fault

    def _read(self, quantity: str, source: Source, message: Any) -> Any:
        found = find(message, source.path)
        if found is UNSAID:
            return UNSAID
        value = number(found)
        if value is None or value in source.absent:
            return None
        # Old Tasmota firmware lists a total and then its two tariffs, which a sum would count twice.
        is_triple = quantity in REGISTERS and isinstance(found, list) and len(found) == 3
        if is_triple and value > ROUNDING and abs(value - 2 * Decimal(found[0])) <= ROUNDING:
            raise Refused("the list begins with the total of the rest; end the path with .0")
        unit = (self._gateway.unit if quantity in REGISTERS else None) or source.unit
        return value * UNITS[quantity][unit] * (-1 if source.invert else 1)

    def _total(self, quantity: str, now: float) -> Decimal | None:
        sources = self._gateway.sources[quantity]
        parts = [part for n in range(len(sources)) if (part := self._parts.get((quantity, n)))]
        fresh = [value for value, at in parts if self._changes_only or now - at <= ROUND_SECONDS]
        return sum(fresh, Decimal(0)) if len(fresh) == len(sources) else None
