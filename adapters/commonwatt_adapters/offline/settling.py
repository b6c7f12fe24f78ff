"""A month's bills are worked out from a configuration's ledger, with no service."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from commonwatt.calendar import Month
from commonwatt.operations.archive import Archive
from commonwatt.operations.billing import Progress
from commonwatt.operations.caveats import caveats
from commonwatt.operations.closed_months import closed_month
from commonwatt.operations.corrections import about_added_meters, corrections
from commonwatt.operations.month_end import close_month, preview
from commonwatt.settlement.statement import Statement
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import existing_ledger
from commonwatt_adapters.workers import workers


@contextmanager
def open_archive(config: Config) -> Iterator[Archive]:
    with existing_ledger(config.ledger_place, SystemClock()) as ledger, workers(config.workers) as executor:
        yield Archive(config, ledger, executor)


def bills_of(
    config: Config, month: Month, warn: Callable[[str], object], progress: Progress = iter, *, final: bool
) -> tuple[Statement, dict[str, int] | None]:
    """Return the statement and, if the month is closed, what later data has added for each member."""
    clock = SystemClock()
    with open_archive(config) as archive:
        if record := closed_month(archive.ledger, config, month):
            if said := about_added_meters(archive, record):
                warn(said)
            return record.statement, corrections(archive, record, clock.now(), progress)
        if final:
            statement = close_month(archive, month, clock.now(), progress, by_hand=True, warn=warn)
            return statement, dict.fromkeys(statement.members, 0)
        statement = preview(archive, month, clock.now(), progress)
        for caveat in caveats(archive, statement):
            warn(caveat.text)
        return statement, None
