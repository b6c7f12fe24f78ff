"""A correction is what new data changes, and never what new software changes."""

from commonwatt.calendar import Month
from commonwatt.markets import registry
from commonwatt.markets.coupon import billing
from commonwatt.metering.readings import readings
from commonwatt.operations.archive import Archive
from commonwatt.operations.corrections import corrections
from commonwatt.operations.month_end import close_month
from commonwatt.operations.records import MonthClosed
from commonwatt.rules import CURRENT_RULES
from tests.bench import Bench


def test_an_upgrade_that_settles_differently_is_not_billed_as_a_late_reading(tmp_path, monkeypatch):
    def dearer(settings, day):
        account = settle(settings, day)
        lines = {
            member: amounts | {"energy": amounts["energy"] + 1} for member, amounts in account.lines.items()
        }
        return account.model_copy(update={"lines": lines})

    bench, settle = Bench(tmp_path, "2025-07-01 01:00", mechanism={"kind": "coupon"}), billing.settle
    for meter in ("ash", "birch"):
        bench.meter(meter, "2025-06-30 22:00", import_kwh=1, minutes=60)
    archive = Archive(bench.settings, bench.ledger)
    close_month(archive, Month(2025, 6), bench.clock.now())
    (june,) = bench.records(MonthClosed)
    assert june.rules is CURRENT_RULES

    monkeypatch.setattr(billing, "settle", dearer)
    monkeypatch.setitem(registry.VERSIONS, "commonwatt", "99")
    late = readings(bench.instant("2025-06-30 22:00"), 3600, 3_000_000, 0, from_file=True)
    bench.ledger.store({"ash": late})
    for memory in ("use", "keep", "keep", "ignore"):
        assert corrections(archive, june, bench.clock.now(), memory=memory) == {"ash": 60, "birch": 0}
