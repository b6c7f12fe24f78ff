"""The community that is broken: its members, their assets, its tariff and its five markets."""

from datetime import datetime
from zoneinfo import ZoneInfo

from tests.builders import description

ZONE, SLOT, HOUR, DAY = ZoneInfo("Europe/Vienna"), 900, 3600, 86400
START = int(datetime(2025, 9, 28, 14, tzinfo=ZONE).timestamp())
GATE_HOUR, CLOSE_AFTER_HOURS = 16, 24

IMPORT_PRICE, PEAK_PRICE, PEAK_HOURS, EXPORT_PRICE = 0.30, 0.50, range(17, 21), 0.05
COUPON_VALUE, RETURNED_SHARE = 0.01, 0.5
DIRECTRIX, INCENTIVE, GAMMA = [3] * 8 + [1] * 9 + [2] * 7, 0.03, 0.1

BATTERY = {"kind": "battery", "capacity_kwh": 8, "charge_kw": 3, "discharge_kw": 3}
CAR = {"kind": "ev", "capacity_kwh": 30, "charge_kw": 4, "arrival": "18:00", "departure": "07:00"}
SOLAR = {"kind": "pv", "peak_kw": 16}

# Dale is dishonest. Dale's battery and car are listed but never move, and their meters speak only to lie.
# Alder had Dale's flat before, and the utility's file has the readings from `FILE_START` up to `START`.
HONEST, DISHONEST, PREVIOUS_TENANT = ("ash", "birch", "cedar"), "dale", "alder"
FILE_START, MOVED_IN = (int(datetime(2025, 9, day, tzinfo=ZONE).timestamp()) for day in (27, 28))
CONNECTIONS = *HONEST, DISHONEST
MEMBERS = [
    {"id": "ash", "assets": [BATTERY]},
    {"id": "birch", "assets": [SOLAR]},
    {"id": "cedar", "assets": [CAR]},
    {"id": "alder", "meter": "dale", "joined": "2025-09-27", "left": "2025-09-27"},
    {
        "id": "dale",
        "joined": "2025-09-28",
        "assets": [BATTERY, {"kind": "ev", "capacity_kwh": 60, "charge_kw": 11}],
    },
]

SUPPLY_PRICE = {"price": 0.15, "periods": [{"from": "17:00", "to": "21:00", "price": 0.4}]}
MARKETS = {
    "sharing": {},
    "directrix": {"directrix": DIRECTRIX, "incentive_per_kwh": INCENTIVE, "gamma": GAMMA},
    "coupon": {"grid": {"import_price": SUPPLY_PRICE}},
    "dynamic_nem": {},
    "shared_storage": {"returned_share": RETURNED_SHARE, "effort": 0.02},
}


def local(instant):
    return datetime.fromtimestamp(instant, ZONE)


def month_of(instant):
    return f"{local(instant):%Y-%m}"


def import_price(instant):
    return PEAK_PRICE if local(instant).hour in PEAK_HOURS else IMPORT_PRICE


def settings(mechanism, **more):
    peak = {"from": f"{PEAK_HOURS.start}:00", "to": f"{PEAK_HOURS.stop}:00", "price": PEAK_PRICE}
    return description(
        mechanism={"kind": mechanism, **MARKETS[mechanism]},
        members=MEMBERS,
        supply=[{"id": "store", **BATTERY}] if mechanism == "coupon" else [],
        tariff={"import_price": {"price": IMPORT_PRICE, "periods": [peak]}, "export_price": EXPORT_PRICE},
        allocation={"rule": "shapley"},
        timetable={"plan_at": f"{GATE_HOUR}:00", "close_after_hours": CLOSE_AFTER_HOURS},
        solver={"gap": 0.05},
        keep_messages={"days": 1000},
        workers=1,
        **more,
    )
