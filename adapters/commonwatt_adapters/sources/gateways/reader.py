"""One gateway's messages become readings, by judging when each value held and whether it is new.

A message without a time holds when it arrives, unless it may have waited (`bursts`). If it is retained, its
age is unknown and it gives no reading. A time without an offset may be wrong (`local_clock`).
"""

from collections import defaultdict
from datetime import tzinfo
from typing import Any

import numpy as np

from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.readings import ABSENT, Readings, is_register, joined, readings
from commonwatt.schema import Refused
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.configuration.gateway_mapping import REGISTERS, UNITS, Gateway
from commonwatt_adapters.sources.gateways.bursts import Bursts, StampedValues
from commonwatt_adapters.sources.gateways.local_clock import (
    SKEW_SECONDS,
    DatedValues,
    LocalClock,
    Progress,
    clock_fault,
)
from commonwatt_adapters.sources.gateways.mapping_faults import MappingFaults
from commonwatt_adapters.sources.gateways.payloads import decoded, find, instants
from commonwatt_adapters.sources.gateways.phases import PhaseNetting
from commonwatt_adapters.sources.gateways.sums import PartSums, Values
from commonwatt_adapters.sources.gateways.thinning import ThinnedSeries, TimedValue

COLUMNS = {"import_total": "import_mwh", "export_total": "export_mwh", "power": "power_kw", "soc": "soc"}
# A count that may be cached is believed to stand still after this, which is more than hourly meters take.
CACHED_SECONDS = 3900
# The same fault is reported no more often.
REMIND_SECONDS, FAULTS_KEPT = 3600, 20


class GatewayReader:
    def __init__(self, gateway: Gateway, zone: tzinfo, stored: Readings, behind: int = 0) -> None:
        """Go on from the meter's `stored` registers, with a clock that was last so many seconds `behind`."""
        self._gateway, self._zone, self._sums = gateway, zone, PartSums(gateway)
        last = {q: _newest(stored, COLUMNS[q]) for q in REGISTERS}
        self._series = {q: ThinnedSeries(last.get(q), is_register=q in REGISTERS) for q in UNITS}
        drawn, fed_in = last.values()
        self._netting = PhaseNetting((int(drawn.value), int(fed_in.value)) if drawn and fed_in else None)
        self._bursts, self.clock = Bursts(), LocalClock(behind)
        self._mapping_faults = MappingFaults(gateway, has_counted=bool(drawn or fed_in))
        self._connected_at = -np.inf
        self.late_faults: list[tuple[Delivery, str]] = []
        """The faults that showed only some time after their message."""
        self._available = True
        self._reported: dict[str, float] = {}

    def hear(self, delivery: Delivery) -> str | None:
        """Return what is wrong with the message, unless that was said a moment ago."""
        try:
            fault = self._hear(delivery, decoded(delivery.payload))
        except Refused as reason:
            fault = str(reason)
        return fault if fault and self._is_new_fault(fault, delivery.received_at) else None

    def _is_new_fault(self, fault: str, now: float) -> bool:
        if now - self._reported.get(fault[:12], -np.inf) < REMIND_SECONDS:
            return False
        # A fault may begin with a value, so there is no end of them.
        self._reported = dict([*self._reported.items()][-FAULTS_KEPT:]) | {fault[:12]: now}
        return True

    def _hear(self, delivery: Delivery, message: Any) -> str | None:
        gateway, now = self._gateway, delivery.received_at
        if delivery.connected_at != self._connected_at:  # Changes may have been missed.
            self._sums, self._connected_at = PartSums(gateway), delivery.connected_at
        if gateway.available and delivery.topic == gateway.under(gateway.available):
            self._available = str(message).lower() not in ("0", "false", "offline")
            return None
        if not delivery.retained:
            self._take_stamped(self._bursts.hear(delivery))
        meant, is_local = instants(find(message, gateway.time), self._zone) if gateway.time else ([], False)
        values, fault = Values(), None
        if meant or not delivery.retained or gateway.repeats == "never":  # There it stands until it changes.
            # The parts of one report are not parted by a pause of ours.
            sent_at, may_be_stale = now - delivery.waited, delivery.redelivered and not meant
            values, fault = self._sums.hear(delivery.topic, message, sent_at, may_be_stale=may_be_stale)
        if values.keys().isdisjoint(REGISTERS):
            fault = self._mapping_faults.check(delivery.topic, message, now) or fault
        else:
            self._mapping_faults.note_count(now)
        if not values or not self._available:
            return fault
        for at, some, wrong_clock in self._dated(meant, is_local, values, delivery):
            fault = fault or wrong_clock
            if at is None:
                self._take_undated(some, delivery)
            else:
                self._bursts.forget(some)
                self._take(at, some)
        return fault

    def _dated(
        self, meant: list[int], is_local: bool, values: Values, delivery: Delivery
    ) -> list[DatedValues]:
        now = delivery.received_at
        if not meant:
            return [*self.clock.due(now, at_once=True), DatedValues(None, values)]
        if is_local:
            return self.clock.hear(meant, values, delivery, Progress(self._newest_at(), self._rise(values)))
        if meant[0] <= now + SKEW_SECONDS:
            return [DatedValues(meant[0], values)]
        return [DatedValues(None, values, clock_fault(meant[0] - now))]

    def _newest_at(self) -> int:
        return max((series.newest.at for q in REGISTERS if (series := self._series[q]).newest), default=0)

    def _rise(self, values: Values) -> int | None:
        """Return by how much the counts are above the newest ones, if they can be compared."""
        pairs = [(values[q], newest) for q in REGISTERS if q in values and (newest := self._series[q].newest)]
        if not pairs or self._gateway.net_phases:
            return None
        return sum(round(count * MWH_PER_KWH) - int(newest.value) for count, newest in pairs)

    def _take_undated(self, values: Values, delivery: Delivery) -> None:
        is_known = delivery.redelivered and (rise := self._rise(values)) is not None and rise <= 0
        if not (delivery.retained or is_known or self._bursts.keeps(values, delivery.received_at)):
            self._take(int(delivery.received_at), values)

    def _take_stamped(self, settled: list[StampedValues]) -> None:
        for quantity, values, at, estimated in settled:
            self._take(at, values if self._gateway.net_phases else {quantity: values[quantity]}, estimated)

    def _take(self, at: int, values: Values, estimated: bool = False) -> None:
        for quantity in values.keys() - REGISTERS:
            self._series[quantity].add(TimedValue(at, float(values[quantity])))
        counts = {q: round(values[q] * MWH_PER_KWH) for q in REGISTERS if q in values}
        if self._gateway.repeats == "cached" and all(self._is_cached(q, at, n) for q, n in counts.items()):
            return
        if not self._gateway.net_phases:
            for quantity, count in counts.items():
                self._series[quantity].add(TimedValue(at, count, estimated))
        elif len(counts) == 2 and at >= self._newest_at():
            for instant, netted in self._netting.net(at, (counts["import_total"], counts["export_total"])):
                for quantity, count in zip(REGISTERS, netted, strict=True):
                    self._series[quantity].add(TimedValue(instant, count, estimated))

    def _is_cached(self, quantity: str, at: int, count: int) -> bool:
        newest = self._series[quantity].newest
        return newest is not None and newest.value == count and at - newest.at < CACHED_SECONDS

    def cut_short(self) -> None:
        self._bursts.cut_short()

    def due(self, now: float, lag: float = 0.0) -> Readings | None:
        """Return the readings to store, the same until `note_stored`. We are `lag` behind the broker."""
        listened_until = now - lag
        if doubted := self.clock.doubted:
            for at, values, fault in self.clock.due(listened_until):
                assert at and fault
                self._take(at, values)
                self.late_faults += (
                    [(doubted, fault)] if self._is_new_fault(fault, doubted.received_at) else []
                )
        self._take_stamped(self._bursts.due(listened_until))
        rows: dict[tuple[int, bool], dict[str, Any]] = defaultdict(dict)
        for quantity, series in self._series.items():
            series.release(now)
            for point in series.kept:
                rows[point.at, point.estimated][COLUMNS[quantity]] = point.value
        made = [readings(at, 0, **row, estimated=guessed) for (at, guessed), row in sorted(rows.items())]
        return joined(made) if made else None

    def note_stored(self) -> None:
        self.late_faults.clear()
        for series in self._series.values():
            series.kept.clear()


def _newest(stored: Readings, column: str) -> TimedValue | None:
    counted = stored[is_register(stored) & (stored[column] != ABSENT)]
    if not len(counted):
        return None
    row = counted[counted["start"].argsort(kind="stable")[-1]]
    return TimedValue(int(row["start"]), int(row[column]))
