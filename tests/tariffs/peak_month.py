"""A month is billed with the scratch peak charge, in a process whose registry has it."""

import json
import sys
from pathlib import Path

from commonwatt.calendar import Month
from commonwatt.operations.archive import Archive
from commonwatt.operations.corrections import corrections
from commonwatt.operations.month_end import close_month, recomputed
from commonwatt.operations.plan_costs import plan_costs_on
from commonwatt.operations.records import AccountsUpdated, MonthClosed
from tests.bench import Bench
from tests.markets.directrix.days import BATTERY, between
from tests.tariffs.replays import replayed

LINE = "monthly_peak:Capacity"
TARIFF = {
    "import_price": 0.25,
    "tax": 0.1,
    "components": [{"kind": "monthly_peak", "name": "Capacity", "per_kw": 5}],
}


def lines(statement):
    return {member: bill.lines for member, bill in statement.members.items()}


def month(folder):
    bench, seen = Bench(folder, "2025-06-28 12:00", tariff=TARIFF), {}
    archive = Archive(bench.settings, bench.ledger)
    for when, ash_kwh, birch_kwh in (("26 08:00", 2, 0), ("27 18:00", 1, 3), ("28 07:00", 3, 0)):
        bench.meter("ash", f"2025-06-{when}", import_kwh=ash_kwh)
        bench.meter("birch", f"2025-06-{when}", import_kwh=birch_kwh)
    bench.run("2025-06-28 12:00", "2025-06-28 12:15")
    seen["running"] = lines(bench.records(AccountsUpdated)[-1].statement)
    for name, day in (("tomorrow", "2025-06-29"), ("next month", "2025-07-01")):
        day = bench.settings.calendar.day_at(bench.instant(day))
        (cost,) = plan_costs_on(archive, day, bench.clock.now())
        seen[name] = [cost.per_kw, int(cost.slots.sum()), cost.reached_kw]

    bench.clock.instant = now = bench.instant("2025-07-02 00:00")
    statement = close_month(archive, Month(2025, 6), now, by_hand=True, warn=lambda text: None)
    ash = statement.members["ash"]
    seen |= {"closed": lines(statement), "costs": statement.costs, "balanced": statement.balanced}
    seen |= {"saving": ash.saving, "words": ash.explain(LINE, bench.settings.currency)}

    bench.meter("ash", "2025-06-28 07:00", import_kwh=5)
    (closed,) = bench.records(MonthClosed)
    seen["corrections"] = corrections(archive, closed, now)
    seen["verified"] = recomputed(archive, closed).model_dump() == closed.statement.model_dump()
    return seen


def replayed_peak_kw(per_kw):
    """Both homes use 1 kW, and birch 6 kW from 18:00 to 19:00. Ash's battery can give 4 kW."""
    tariff = TARIFF | {"components": [TARIFF["components"][0] | {"per_kw": per_kw}]}
    members = [{"id": "ash", "assets": [BATTERY]}, {"id": "birch"}]
    (statement,) = replayed(tariff, members, {"ash": 1, "birch": between(18, 19, 6, 1)}).statements
    assert statement.balanced
    return sum(bill.figures[f"kw of {LINE}"] for bill in statement.members.values())


if __name__ == "__main__":
    seen = month(Path(sys.argv[1])) | {"replayed": [replayed_peak_kw(0), replayed_peak_kw(5)]}
    Path(sys.argv[1], "seen.json").write_text(json.dumps(seen))
