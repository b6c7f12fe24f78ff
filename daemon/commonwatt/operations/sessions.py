"""This module finds the sessions in the ledger that bear on a day's stays."""

from collections import defaultdict
from collections.abc import Sequence

from commonwatt.assets.ev.settings import Vehicle
from commonwatt.assets.ev.stays import Visit, deciding_span
from commonwatt.calendar import DAY_SECONDS, Day
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import SessionReceived
from commonwatt.rules import CURRENT_RULES, Rules

# Sessions within this time of a day are read first. Under the first rules no others are.
NEAR_SECONDS = 7 * DAY_SECONDS


def reported_visits(
    ledger: Ledger, day: Day, cars: Sequence[Vehicle], rules: Rules = CURRENT_RULES
) -> dict[str, list[Visit]]:
    """Return each car's reports in the order in which they were sent.

    A stay of weeks can be replaced by a report about a day far from this one. So the search widens until it
    has every report that could replace one that it has found.
    """
    start, end = day.start - NEAR_SECONDS, day.end + NEAR_SECONDS
    while True:
        reports = defaultdict(list)
        for entry in ledger.find(SessionReceived, start, end) if cars else ():
            said = entry.record
            reports[said.asset].append(Visit(said.start, said.end, said.soc, said.target_soc))
        edges = [start, end, *(edge for car in cars for edge in deciding_span(day, reports[car.id]))]
        if rules == Rules.FIRST or (min(edges), max(edges)) == (start, end):
            return {car.id: reports[car.id] for car in cars}
        # The span at least doubles, so that a long chain of overlapping sessions takes few searches.
        start, end = min(*edges, start - (end - start) // 2), max(*edges, end + (end - start) // 2)
