"""What arrives over MQTT enters the ledger only here, after it has been screened for review."""

import math
from collections.abc import Mapping, Sequence

import structlog

from commonwatt.calendar import iso
from commonwatt.metering.readings import Readings, ends, joined
from commonwatt.operations.records import Held, Record
from commonwatt.operations.review.screening import Screen
from commonwatt.settings import Settings
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.ledger.message_rows import RawMessage

log = structlog.get_logger()


class Storing:
    def __init__(self, community: Settings, ledger: SqlLedger) -> None:
        self._community, self._ledger, self._screen = community, ledger, Screen(community, ledger)
        self._now = 0

    def follow(self, community: Settings) -> None:
        self._community, self._screen = community, Screen(community, self._ledger)

    def store(
        self,
        new: Mapping[str, Readings],
        records: Sequence[Record],
        raw: Sequence[RawMessage],
        now: float,
        verdicts: Mapping[int, str | None] | None = None,
    ) -> None:
        """Store a batch in one transaction. `now` is when it arrived, or infinite as the service stops."""
        if math.isfinite(now):
            self._now = int(now)
        elif not self._now:
            self._now = int(ends(joined(list(new.values()))).max(initial=0))
        try:
            admitted, kept = self._screen.divide(new, records, self._now)
            self._ledger.store(admitted, kept, raw, verdicts=verdicts)
        except BaseException:
            self._screen.start_over()
            raise
        self._log_holds(kept)

    def screened(self, early: Mapping[str, Readings], now: float) -> dict[str, Readings]:
        """Hold what must be held of readings that were kept aside, and return the rest, to be stored.

        They carry the entries with which they came. What was stored since is laid over them again, so they
        are judged without it.
        """
        came_with = max((int(some["entry"].max()) for some in early.values()), default=0)
        admitted, held = Screen(self._community, self._ledger.as_of(came_with)).divide(early, (), int(now))
        for meter, some in admitted.items():
            some["entry"] = some["entry"].clip(early[meter]["entry"].min())  # A break has none yet.
        if held:
            self._ledger.store({}, held)
        self._log_holds(held)
        return admitted

    def _log_holds(self, records: Sequence[Record]) -> None:
        zone = self._community.calendar.zone
        for held in records:
            if isinstance(held, Held):
                span = {"start": iso(held.start, zone), "end": iso(held.end, zone)}
                log.warning("held for commonwatt review", name=held.name, reason=held.reason, **span)
