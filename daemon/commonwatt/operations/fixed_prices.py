"""This module keeps a day's binding prices, and when each was fixed.

A bid or a forecast counts only for the slots whose price was still open when it arrived. Otherwise a member
could move the price with one, and then escape its balancing by sending another.
"""

from bisect import bisect

from commonwatt.calendar import Day
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import PriceFixed
from commonwatt.rules import Rules
from commonwatt.schema import Floats

# A part is the start of a series, the seconds of each of its intervals, and its values.
Part = tuple[int, int, Floats]


class FixedPrices:
    def __init__(self, day: Day, rules: Rules) -> None:
        self.by_slot: dict[int, float] = {}
        self._day, self._rules = day, rules
        # After each entry, prices were fixed up to the instant beside it.
        self._entries, self._fixed_until = [0], [0]

    def catch_up(self, ledger: Ledger) -> None:
        day = self._day
        for entry in ledger.find(PriceFixed, day.start, day.end, after=self._entries[-1]):
            self.by_slot[day.slot(entry.record.start)] = entry.record.price
            self._entries.append(entry.id)
            self._fixed_until.append(max(self._fixed_until[-1], entry.record.end))

    def open_since(self, entry: int) -> int:
        """Return the instant from which the claim in this entry counts. The first rules had no limit."""
        return 0 if self._rules == Rules.FIRST else self._fixed_until[bisect(self._entries, entry) - 1]


def from_instant(series: Part, instant: int) -> list[Part]:
    """Return what a series says about the time from this instant on."""
    start, seconds, values = series
    if instant <= start:
        return [series]
    over = (instant - start) // seconds
    next_start = start + (over + 1) * seconds
    parts = (
        (instant, next_start - instant, values[over : over + 1]),
        (next_start, seconds, values[over + 1 :]),
    )
    return [part for part in parts if len(part[2])]
