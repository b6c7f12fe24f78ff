"""The daemon has all the jobs. Live, demo and replay differ only in their clock and their readings."""

from collections.abc import Callable
from functools import partial

from commonwatt.executor import Executor, run_serially
from commonwatt.in_force import Derived, InForce
from commonwatt.operations.bookkeeping import Bookkeeping
from commonwatt.operations.day_ahead import DayAhead
from commonwatt.operations.intraday import Intraday
from commonwatt.operations.lane import Lane
from commonwatt.operations.ports import Clock, Ledger, Watch, unwatched
from commonwatt.operations.records import Started
from commonwatt.settings import Settings

LANES: tuple[type[Lane], ...] = DayAhead, Intraday, Bookkeeping


class Daemon:
    """A lane lives for as long as its settings hold, so to the jobs a change is the same as a restart."""

    def __init__(
        self,
        in_force: InForce[Settings],
        ledger: Ledger,
        clock: Clock,
        executor: Executor = run_serially,
        watch: Watch = unwatched,
    ) -> None:
        now = int(clock.now())
        ledger.append(Started(start=now, end=now + 1))
        self._failures = dict.fromkeys(LANES, 0)
        self.lanes = {
            kind: Derived(in_force, partial(kind, ledger=ledger, clock=clock, executor=executor, watch=watch))
            for kind in LANES
        }

    @property
    def ticks(self) -> dict[str, Callable[[], None]]:
        """Return each lane's tick by its name. Each may be called from a thread of its own."""
        return {kind.__name__: partial(self._tick, kind) for kind in LANES}

    def tick(self) -> None:
        """Tick one lane after the other, for a clock that waits."""
        for kind in LANES:
            self._tick(kind)

    @property
    def failures(self) -> int:
        return sum(self._failures.values())

    def _tick(self, kind: type[Lane]) -> None:
        lane = self.lanes[kind]()
        if not lane.settings.lacking:
            self._failures[kind] += lane.tick()
