"""One gateway's messages into readings: when each value held, and whether it is news.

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
from commonwatt_adapters.sources.gateways.bursts import Bursts, Stamped
from commonwatt_adapters.sources.gateways.local_clock import (
    SKEW_SECONDS,
    LocalClock,
    Placed,
    Progress,
    clock_fault,
)
from commonwatt_adapters.sources.gateways.misfits import Misfits
from commonwatt_adapters.sources.gateways.payloads import decoded, find, instants
from commonwatt_adapters.sources.gateways.phases import Netting
from commonwatt_adapters.sources.gateways.sums import Sums, Values
from commonwatt_adapters.sources.gateways.thinning import TimedValue, Track

COLUMNS = {"import_total": "import_mwh", "export_total": "export_mwh", "power": "power_kw", "soc": "soc"}
# A count that may be cached is believed to stand still after this, which is more than hourly meters take.
CACHED_SECONDS = 3900
# The same fault is reported no more often.
REMIND_SECONDS, FAULTS_KEPT = 3600, 20


class Reader:
    def __init__(self, gateway: Gateway, zone: tzinfo, stored: Readings, behind: int = 0) -> None:
        """`stored` has the meter's last registers, and `behind` is what its clock was last found to be."""
        self._gateway, self._zone, self._sums = gateway, zone, Sums(gateway)
        last = {q: _newest(stored, COLUMNS[q]) for q in REGISTERS}
        self._tracks = {q: Track(last.get(q), is_register=q in REGISTERS) for q in UNITS}
        drawn, fed_in = last.values()
        self._netting = Netting((int(drawn.value), int(fed_in.value)) if drawn and fed_in else None)
        self._bursts, self.clock = Bursts(), LocalClock(behind)
        self._misfits = Misfits(gateway, has_counted=bool(drawn or fed_in))
        self._connected_at = -np.inf
        self.late_faults: list[tuple[Delivery, str]] = []
        """Faults that showed only some time after their message."""
        self._available = True
        self._reported: dict[str, float] = {}

    def hear(self, delivery: Delivery) -> str | None:
        """Return what is wrong with the message, unless that was said a moment ago."""
        try:
            fault = self._hear(delivery, decoded(delivery.payload))
        except Refused as reason:
            fault = str(reason)
        return fault if fault and self._is_news(fault, delivery.received_at) else None

    def _is_news(self, fault: str, now: float) -> bool:
        if now - self._reported.get(fault[:12], -np.inf) < REMIND_SECONDS:
            return False
        # A fault may begin with a value, so there is no end of them.
        self._reported = dict([*self._reported.items()][-FAULTS_KEPT:]) | {fault[:12]: now}
        return True

    def _hear(self, delivery: Delivery, message: Any) -> str | None:
        gateway, now = self._gateway, delivery.received_at
        if delivery.connected_at != self._connected_at:  # Changes may have been missed.
            self._sums, self._connected_at = Sums(gateway), delivery.connected_at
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
            fault = self._misfits.check(delivery.topic, message, now) or fault
        else:
            self._misfits.note_count(now)
        if not values or not self._available:
            return fault
        for at, some, wrong_clock in self._placed(meant, is_local, values, delivery):
            fault = fault or wrong_clock
            if at is None:
                self._take_undated(some, delivery)
            else:
                self._bursts.forget(some)
                self._take(at, some)
        return fault

    def _placed(self, meant: list[int], is_local: bool, values: Values, delivery: Delivery) -> list[Placed]:
        now = delivery.received_at
        if not meant:
            return [*self.clock.due(now, at_once=True), Placed(None, values)]
        if is_local:
            return self.clock.hear(meant, values, delivery, Progress(self._newest_at(), self._rise(values)))
        if meant[0] <= now + SKEW_SECONDS:
            return [Placed(meant[0], values)]
        return [Placed(None, values, clock_fault(meant[0] - now))]

    def _newest_at(self) -> int:
        return max((track.newest.at for q in REGISTERS if (track := self._tracks[q]).newest), default=0)

    def _rise(self, values: Values) -> int | None:
        """Return by how much the counts are above the newest ones, if they can be compared."""
        pairs = [(values[q], newest) for q in REGISTERS if q in values and (newest := self._tracks[q].newest)]
        if not pairs or self._gateway.net_phases:
            return None
        return sum(round(count * MWH_PER_KWH) - int(newest.value) for count, newest in pairs)

    def _take_undated(self, values: Values, delivery: Delivery) -> None:
        is_known = delivery.redelivered and (rise := self._rise(values)) is not None and rise <= 0
        if not (delivery.retained or is_known or self._bursts.keeps(values, delivery.received_at)):
            self._take(int(delivery.received_at), values)

    def _take_stamped(self, settled: list[Stamped]) -> None:
        for quantity, values, at, estimated in settled:
            self._take(at, values if self._gateway.net_phases else {quantity: values[quantity]}, estimated)

    def _take(self, at: int, values: Values, estimated: bool = False) -> None:
        for quantity in values.keys() - REGISTERS:
            self._tracks[quantity].add(TimedValue(at, float(values[quantity])))
        counts = {q: round(values[q] * MWH_PER_KWH) for q in REGISTERS if q in values}
        if self._gateway.repeats == "cached" and all(self._is_cached(q, at, n) for q, n in counts.items()):
            return
        if not self._gateway.net_phases:
            for quantity, count in counts.items():
                self._tracks[quantity].add(TimedValue(at, count, estimated))
        elif len(counts) == 2 and at >= self._newest_at():
            for instant, netted in self._netting.net(at, (counts["import_total"], counts["export_total"])):
                for quantity, count in zip(REGISTERS, netted, strict=True):
                    self._tracks[quantity].add(TimedValue(instant, count, estimated))

    def _is_cached(self, quantity: str, at: int, count: int) -> bool:
        newest = self._tracks[quantity].newest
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
                self.late_faults += [(doubted, fault)] if self._is_news(fault, doubted.received_at) else []
        self._take_stamped(self._bursts.due(listened_until))
        rows: dict[tuple[int, bool], dict[str, Any]] = defaultdict(dict)
        for quantity, track in self._tracks.items():
            track.release(now)
            for point in track.kept:
                rows[point.at, point.estimated][COLUMNS[quantity]] = point.value
        made = [readings(at, 0, **row, estimated=guessed) for (at, guessed), row in sorted(rows.items())]
        return joined(made) if made else None

    def note_stored(self) -> None:
        self.late_faults.clear()
        for track in self._tracks.values():
            track.kept.clear()


def _newest(stored: Readings, column: str) -> TimedValue | None:
    counted = stored[is_register(stored) & (stored[column] != ABSENT)]
    if not len(counted):
        return None
    row = counted[counted["start"].argsort(kind="stable")[-1]]
    return TimedValue(int(row["start"]), int(row[column]))
