"""The jobs need these things from outside."""

from collections.abc import Callable, Collection, Sequence
from typing import Protocol, TypeVar

from commonwatt.metering.bulk.columns import Extract, Window
from commonwatt.metering.readings import Readings
from commonwatt.operations.records import Entry, R, Record

FOREVER = 2**62

Answer = TypeVar("Answer")


class Clock(Protocol):
    def now(self) -> float:
        """Return the present instant, which a simulation sets as it likes."""

    def stopwatch(self) -> float:
        """Return real seconds since some origin."""


class Ledger(Protocol):
    def append(self, *records: Record) -> bool:
        """Store all the records, or return False and store none if a unique one is there already."""

    def newest(self) -> int:
        """Return the id of the last entry."""

    def as_of(self, entry: int) -> "Ledger":
        """Return a view that sees no later entry and none of its readings, but for settled days."""

    def has(self, kind: type[Record], start: int) -> bool:
        """Return whether there is a record with this key, of a kind that is there only once."""

    def find(self, kind: type[R], start: int = 0, end: int = FOREVER, *, after: int = 0) -> list[Entry[R]]:
        """Return the entries that overlap the span and have an id above `after`, oldest first."""

    def latest(self, kind: type[R], start: int = 0, end: int = FOREVER) -> Entry[R] | None: ...

    def latest_id(self, kind: type[Record], start: int = 0, end: int = FOREVER) -> int:
        """Return the id of the entry that `latest` would give, without reading it, or 0 if there is none."""

    def span_of(self, kind: type[Record], instant: int) -> tuple[int, int] | None:
        """Return the start and the end of the latest record that covers the instant, without reading it."""

    def since(self, after: int, kinds: Collection[type[Record]], limit: int) -> list[Entry[Record]]: ...

    def cursor(self, reader: str) -> int:
        """Return the id of the last entry that this reader has dealt with."""

    def advance(self, reader: str, entry: int) -> None: ...

    def readings(self, meters: Sequence[str], start: int, end: int) -> dict[str, Readings]:
        """Return each meter's readings that bear on the span, with the registers around it, as they came."""

    def extract(self, meters: Sequence[str], window: Window) -> Extract:
        """Return the readings of many meters in a window, still packed."""

    def heard_since(self, meters: Sequence[str], instant: int) -> set[str]: ...

    def counted_since(self, meters: Sequence[str], instant: int) -> set[str]:
        """Return the meters that have given energy since then. Power or charge alone does not count."""

    def meters_read(self, start: int, end: int) -> set[str]:
        """Return every meter with a reading in the span, whether the configuration lists it or not."""

    def tidy(self, pack_before: int, forget_messages_before: int) -> None: ...


class SolverLost(Exception):
    """The work may still be running, so nothing that it changes may be used again."""


class Watch(Protocol):
    """A solver can hang or crash in native code, where no exception tells of it."""

    def __call__(self, job: str, subject: str, seconds: float, solve: Callable[[], Answer], /) -> Answer:
        """Return the answer, or raise `SolverLost` after `seconds`, or at once if this has crashed us."""


def unwatched(job: str, subject: str, seconds: float, solve: Callable[[], Answer], /) -> Answer:
    return solve()
