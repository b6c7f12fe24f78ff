"""A ledger with the records and the settings that the five streets do not have."""

from commonwatt.calendar import Month
from commonwatt.operations.archive import Archive
from commonwatt.operations.month_end import close_month
from commonwatt.operations.records import ClockLeapt, MetersListed
from tests.bench import Bench
from tests.ledger.stored.streets import BATTERY, CAR, CHP

BID = [{"price": 0.1, "kw": 2}, {"price": 0.4, "kw": 1}]
LOADS = [{"kind": "load", "shift_kw": 0.5, "discomfort": 0.1}, {"kind": "elastic_load", "kw": 1}]
ASSETS = [*LOADS, BATTERY, CAR, {"kind": "wind", "peak_kw": 2}]
CURVE = [{"kw": 1, "cost_per_hour": 0.1}, {"kw": 3, "cost_per_hour": 0.5}]
COLD = [{"after_hours": 5, "cost": 1}]
MOVES = [{"from": "2025-07-05", "meter": "flat-2"}]
SETTINGS = {
    "community": {"id": "elm", "timezone": "Europe/Vienna", "currency": "EUR", "holidays": {"country": "AT"}},
    "members": [
        {"id": "ash", "joined": "2025-06-27", "import_limit_kw": 0.1, "assets": ASSETS},
        {"id": "birch", "joined": "2025-06-27", "bid": BID, "moves": MOVES},
    ],
    "solver": {"gap": 0.01, "time_limit_seconds": 5},
}
COUPONS = {
    "mechanism": {"kind": "coupon", "reserve_kw": 1, "grid": {"bus": "north"}},
    "members": [member | {"bus": "south"} for member in SETTINGS["members"]],
    "supply": [
        CHP | {"bus": "south", "cost_per_kwh": 0, "cost_curve": CURVE, "cold_starts": COLD},
        BATTERY | {"id": "store", "bus": "south"},
        {"id": "mill", "kind": "wind", "peak_kw": 3, "bus": "north"},
    ],
    "network": {
        "buses": [{"id": "north", "zone": "hill"}, {"id": "south", "zone": "vale"}],
        "lines": [{"id": "link", "from_bus": "north", "to_bus": "south", "reactance": 0.1, "limit_kw": 5}],
    },
}


def live(folder):
    """The market changes from day to day, and the month is closed under coupons."""
    bench = Bench(folder, "2025-06-26 09:00", **SETTINGS)
    for day, kind in enumerate(("directrix", "shared_storage", "dynamic_nem", "coupon"), start=27):
        mechanism = {"kind": kind} | ({"incentive_per_kwh": 0.1, "directrix": [1] * 24} if day == 27 else {})
        settings = SETTINGS | (COUPONS if kind == "coupon" else {"mechanism": mechanism})
        bench.restart(f"2025-06-{day - 1} 10:00", **settings)
        bench.series("forecast/birch", f"2025-06-{day} 00:00", [1] * 24)
        if kind == "dynamic_nem":
            start = {"start": bench.iso(f"2025-06-{day} 00:00"), "minutes": 1440}
            bench.hear("bid/birch", start | {"curve": BID})
            bench.hear("envelope/birch", start | {"import_limit_kw": [3]})
        for now in (f"{day - 1} 10:00", f"{day - 1} 17:00", f"{day} 09:00"):
            bench.tick(f"2025-06-{now}")
        for meter in ("ash", "birch"):
            bench.meter(meter, f"2025-06-{day} 00:00", import_kwh=9, minutes=540)
    bench.hear("outage/chp", {"out": True})
    bench.meter("ash", "2025-08-01 00:00", import_kwh=1)
    span = {"start": bench.instant("2025-06-30 09:00"), "end": bench.instant("2025-06-30 10:00")}
    bench.ledger.append(ClockLeapt(**span), MetersListed(**span, meters=("ash", "birch")))
    bench.clock.instant = bench.instant("2025-07-01 01:00")
    close_month(Archive(bench.settings, bench.ledger), Month(2025, 6), bench.clock.now(), by_hand=True)
    with bench.ledger:
        bench.tick("2025-07-01 01:00")
