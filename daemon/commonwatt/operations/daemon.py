"""All the jobs. Live, demo and replay are this one daemon, with another clock and other readings."""

from commonwatt.executor import Executor, in_turn
from commonwatt.operations.bookkeeping import Bookkeeping
from commonwatt.operations.day_ahead import DayAhead
from commonwatt.operations.intraday import Intraday
from commonwatt.operations.lane import Lane
from commonwatt.operations.ports import Clock, Ledger, Watch, unwatched
from commonwatt.operations.records import Started
from commonwatt.operations.review.tenancy import list_tenancies
from commonwatt.settings import Settings


class Daemon:
    def __init__(
        self,
        settings: Settings,
        ledger: Ledger,
        clock: Clock,
        executor: Executor = in_turn,
        watch: Watch = unwatched,
    ) -> None:
        now = int(clock.now())
        ledger.append(Started(start=now, end=now + 1))
        list_tenancies(settings, ledger, now)
        self.lanes: list[Lane] = [
            DayAhead(settings, ledger, clock, executor, watch),
            Intraday(settings, ledger, clock, executor, watch),
            Bookkeeping(settings, ledger, clock, executor, watch),
        ]

    def tick(self) -> None:
        """One lane after the other, for a clock that waits."""
        for lane in self.lanes:
            lane.tick()

    @property
    def failures(self) -> int:
        return sum(lane.failures for lane in self.lanes)
