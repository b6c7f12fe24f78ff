"""The readings of many meters are one array for each field, so that no step takes a call for each meter."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from commonwatt.calendar import SLOT_SECONDS
from commonwatt.metering.readings import ABSENT
from commonwatt.metering.registers import FAR_SECONDS, NEAR_SECONDS
from commonwatt.schema import Flags, Integers

# Meters are laid end to end on one axis of time, this far apart.
METER_SECONDS = 2**40


class Window(NamedTuple):
    """A window is a span of whole slots, and says how far around them registers are looked at."""

    start: int
    end: int
    is_far: bool = False

    @property
    def slots(self) -> int:
        return (self.end - self.start) // SLOT_SECONDS

    @property
    def around(self) -> tuple[int, int]:
        margin = SLOT_SECONDS + (FAR_SECONDS if self.is_far else NEAR_SECONDS)
        return self.start - margin, self.end + margin


@dataclass(frozen=True)
class Columns:
    """The columns are fields of `READING`, and `meter`, which counts from 0 to below `meters`."""

    meters: int
    meter: Integers
    start: Integers
    seconds: Integers
    import_mwh: Integers
    export_mwh: Integers
    estimated: Flags
    entry: Integers

    def __len__(self) -> int:
        return len(self.meter)

    def where(self, chosen: Flags) -> "Columns":
        return self if chosen.all() else self._at(chosen)

    def any(self, chosen: Flags) -> Flags:
        """Return the meters with a chosen reading. `chosen` may lack a last value, as differences do."""
        found = np.zeros(self.meters, np.bool_)
        found[self.meter[: len(chosen)][chosen]] = True
        return found

    def newest(self) -> tuple["Columns", Flags]:
        """Return the readings by meter and time, and of several with one start only the newest.

        Also return the meters for which that is wrong, as the older has another length or direction.
        """
        key = self.meter * METER_SECONDS + self.start
        if (key[1:] > key[:-1]).all():
            return self, np.zeros(self.meters, np.bool_)
        order = key.argsort(kind="stable")
        is_repeated = np.diff(key[order]) == 0
        if (is_repeated & (np.diff(self.entry[order]) < 0)).any():
            order = np.lexsort((self.entry, key))
        older, newer = self._at(order[:-1][is_repeated]), self._at(order[1:][is_repeated])
        differs = (older.seconds != newer.seconds) | (older.directions != newer.directions)
        return self._at(order[np.append(~is_repeated, True)]), older.any(differs)

    @property
    def directions(self) -> Integers:
        """Return 1 for a reading that gives import, 2 for export, and 3 for both."""
        given: Integers = (self.import_mwh != ABSENT) + (self.export_mwh != ABSENT) * np.int8(2)
        return given

    def _at(self, index: Flags | Integers) -> "Columns":
        meters, *columns = vars(self).values()
        return Columns(meters, *(column[index] for column in columns))


class Extract(Protocol):
    """An extract is what a ledger holds on some meters in a window. It pickles, and needs no ledger."""

    @property
    def window(self) -> Window: ...

    @property
    def up_to(self) -> int:
        """Readings of later entries are in it, but do not count."""

    def parts(self) -> Iterator[Columns]:
        """Yield all the meters in turn, a few at a time."""
