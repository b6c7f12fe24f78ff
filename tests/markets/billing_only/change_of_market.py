"""A month whose market changes twice. It needs a process that has the market installed from its start."""

import sys
from contextlib import ExitStack
from pathlib import Path

from commonwatt.operations.records import Dispatched, MetersChecked, Missed, MonthClosed, PlanPublished
from tests.bench import Bench
from tests.web.conftest import Web

SHARING, NEIGHBOURS = {"kind": "sharing"}, {"kind": "neighbours", "price": 0.2}
TIMETABLE = {"plan_at": "23:45", "close_after_hours": 0}


def concerns(bench):
    with ExitStack() as stack:
        return {
            each["kind"]
            for each in Web(bench, stack).client("operator").get("/api/status").json()["attention"]
        }


def main(folder):
    """On each day ash draws 10 kWh while birch feeds in 4: 1.80 when sharing, or 0.80 between neighbours."""
    bench = Bench(folder, "2025-06-28 23:30", mechanism=SHARING, timetable=TIMETABLE)
    bench.tick("2025-06-28 23:30")
    bench.restart("2025-06-28 23:45", mechanism=NEIGHBOURS, timetable=TIMETABLE)
    bench.tick("2025-06-28 23:45")
    assert len(bench.records(Dispatched)) == 2, "a published day is dispatched to its end"
    bench.run("2025-06-29 00:00", "2025-06-29 00:15")
    assert [each.silent for each in bench.records(MetersChecked)] == [("ash", "birch")] * 2
    assert concerns(bench) == {"silent"}

    bench.restart("2025-06-29 23:45", mechanism=SHARING, timetable=TIMETABLE)
    bench.tick("2025-06-29 23:45")
    assert concerns(bench) == {"silent"}, "a day that began without a plan needs none"
    bench.tick("2025-06-30 00:00")
    assert [plan.day.day for plan in bench.records(PlanPublished)] == [28, 30] and not bench.records(Missed)

    bench.restart("2025-07-01 00:00", mechanism=SHARING, timetable=TIMETABLE)
    for day in (28, 29, 30):
        bench.meter("ash", f"2025-06-{day} 12:00", import_kwh=10)
        bench.meter("birch", f"2025-06-{day} 12:00", export_kwh=4)
    bench.tick("2025-07-01 00:15")
    (closed,) = bench.records(MonthClosed)
    assert [bill.lines["shared"] for bill in closed.statement.members.values()] == [80, -80]
    assert closed.statement.billed == closed.statement.costs["grid_bill"] == 2 * 180


if __name__ == "__main__":
    main(Path(sys.argv[1]))
