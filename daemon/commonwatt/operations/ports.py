"""What the jobs need from outside."""

from collections.abc import Callable, Collection, Sequence
from typing import Protocol, TypeVar

from commonwatt.metering.bulk.columns import Extract, Window
from commonwatt.metering.readings import Readings
from commonwatt.operations.records import Entry, R, Record

FOREVER = 2**62

Answer = TypeVar("Answer")


class Clock(Protocol):
    def now(self) -> float:
        """The instant, which a simulation sets as it likes."""

    def stopwatch(self) -> float:
        """Real seconds from some origin."""


class Ledger(Protocol):
    def append(self, *records: Record) -> bool:
        """All or none. False if one of them may be there only once, and is."""

    def newest(self) -> int:
        """The id of the last entry."""

    def as_of(self, entry: int) -> "Ledger":
        """Records, readings and extracts of later entries are not seen, but for settled days."""

    def has(self, kind: type[Record], start: int) -> bool:
        """For kinds that are there only once."""

    def find(self, kind: type[R], start: int = 0, end: int = FOREVER, *, after: int = 0) -> list[Entry[R]]:
        """The entries that overlap the span and have an id above `after`, oldest first."""

    def latest(self, kind: type[R], start: int = 0, end: int = FOREVER) -> Entry[R] | None: ...

    def latest_id(self, kind: type[Record], start: int = 0, end: int = FOREVER) -> int:
        """That of `latest`, without reading it; 0 if there is none."""

    def span_of(self, kind: type[Record], instant: int) -> tuple[int, int] | None:
        """Return the start and the end of the latest record that covers the instant, without reading it."""

    def since(self, after: int, kinds: Collection[type[Record]], limit: int) -> list[Entry[Record]]: ...

    def cursor(self, reader: str) -> int:
        """The id of the last entry that this reader has dealt with."""

    def advance(self, reader: str, entry: int) -> None: ...

    def readings(self, meters: Sequence[str], start: int, end: int) -> dict[str, Readings]:
        """For each meter, what bears on the span, with the registers around it, in order of arrival."""

    def extract(self, meters: Sequence[str], window: Window) -> Extract:
        """The same for many meters, and not yet unpacked."""

    def heard_since(self, meters: Sequence[str], instant: int) -> set[str]: ...

    def counted_since(self, meters: Sequence[str], instant: int) -> set[str]:
        """Return the meters that have given energy since then. Power or charge alone does not count."""

    def meters_read(self, start: int, end: int) -> set[str]:
        """Every meter with a reading in the span, whether the configuration lists it or not."""

    def tidy(self, pack_before: int, forget_messages_before: int) -> None: ...


class SolverLost(Exception):
    """The work may still be running, so nothing that it changes may be used again."""


class Watch(Protocol):
    """A solver can hang or crash in native code, where no exception tells of it."""

    def __call__(self, job: str, subject: str, seconds: float, solve: Callable[[], Answer], /) -> Answer:
        """Raises `SolverLost` after `seconds`, or at once if the same work has crashed the service before."""


def unwatched(job: str, subject: str, seconds: float, solve: Callable[[], Answer], /) -> Answer:
    return solve()
