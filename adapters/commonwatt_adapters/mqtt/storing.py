"""The one way by which what gateways say enters the ledger."""

from collections.abc import Mapping, Sequence

from commonwatt.metering.readings import Readings
from commonwatt.operations.records import Record
from commonwatt.settings import Settings
from commonwatt_adapters.ledger.ledger import RawMessage, SqlLedger


class Storing:
    def __init__(self, community: Settings, ledger: SqlLedger) -> None:
        self._community, self._ledger = community, ledger

    def store(
        self, new: Mapping[str, Readings], records: Sequence[Record], raw: Sequence[RawMessage], now: float
    ) -> None:
        """Store a batch in one transaction. `now` is when it arrived, or infinite as the service stops."""
        self._ledger.take_in(new, records, raw)
