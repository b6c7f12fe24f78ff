"""A simulated street of three homes for each market, and what happens in it over three months."""

import numpy as np

from commonwatt.calendar import SLOT_HOURS, SLOT_SECONDS, iso
from commonwatt.operations.records import Dispatched
from commonwatt_adapters.outputs.mqtt.outgoing import setpoint
from commonwatt_adapters.simulation.devices import SimulatedDevices, UnsteeredDay

BATTERY = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 4, "discharge_kw": 4}
PANELS = {"kind": "pv", "peak_kw": 6}
CAR = {"kind": "ev", "capacity_kwh": 40, "charge_kw": 7, "arrival": "18:00", "departure": "07:00"}
EVENING = [{"from": "17:00", "to": "21:00", "price": 0.5}]
TARIFF = {"import_price": {"price": 0.2, "periods": EVENING}, "export_price": {"price": 0.05, "feed": True}}
COMMON = {
    "tariff": [
        {**TARIFF, "fixed_fees": {"Membership": 3}, "tax": 0.2},
        {**TARIFF, "from": "2025-06-16", "fixed_fees": {"Membership": 3.5, "Meter": 1}, "tax": 0.1},
    ],
    "members": [
        {"id": "ash", "joined": "2025-05-30", "group": "north", "assets": [PANELS, BATTERY]},
        {"id": "birch", "joined": "2025-05-30", "group": "north", "assets": [CAR]},
        {"id": "cedar", "joined": "2025-05-30", "assets": [BATTERY]},
    ],
    "timetable": {"close_after_hours": None},
    "solver": {"gap": 0.01, "time_limit_seconds": 5},
}
ROOF = {"id": "roof", "kind": "pv", "peak_kw": 3}
CHP = {"id": "chp", "kind": "thermal", "min_kw": 1, "max_kw": 3, "cost_per_kwh": 0.2, "startup_cost": 0.1}
WHOLESALE = {"import_price": {"price": 0.08, "periods": [{**EVENING[0], "price": 0.3}]}}
MARKETS = {
    "sharing": {"mechanism": {"kind": "sharing"}},
    "directrix": {
        "mechanism": {"kind": "directrix", "incentive_per_kwh": 0.05, "directrix": [1] * 24},
        "allocation": {"rule": "shapley"},
    },
    "coupon": {"mechanism": {"kind": "coupon", "fees": 0.04, "grid": WHOLESALE}, "supply": [ROOF, CHP]},
    "dynamic_nem": {"mechanism": {"kind": "dynamic_nem"}, "supply": [ROOF]},
    "shared_storage": {"mechanism": {"kind": "shared_storage"}, "allocation": {"rule": "owen_bilateral"}},
}


class Street:
    """Ash's battery and birch's car obey. Cedar's battery ignores its orders, and its meter sends counts."""

    def __init__(self, bench):
        self.bench, self.devices, self.random = (
            bench,
            SimulatedDevices(bench.settings),
            np.random.default_rng(1),
        )
        self.count_kwh = 4000.0

    def live(self, date, steered=range(0), silent=range(0)):
        """The service runs in the `steered` hours. Ash's meter sends nothing in the `silent` ones."""
        bench = self.bench
        day, conditions = bench.facts(date).day, self._conditions(date)
        bench.tick(day.start - 3600)
        for hour in range(24):
            unsent = {}
            for slot in range(4 * hour, 4 * hour + 4):
                start = day.instant(slot)
                if hour in steered:
                    bench.tick(start)
                for name, said in self._readings(conditions, slot, start).items():
                    unsent.setdefault(name, []).append(said)
                if hour in steered or slot % 4 == 3:
                    bench.clock.instant = start + SLOT_SECONDS
                    for name in sorted(unsent.keys() - ({"ash"} if hour in silent else set())):
                        bench.hear(f"meter/{name}", unsent[name])
                    unsent = {}

    def _conditions(self, date):
        sun = np.sin(np.pi * (np.arange(96) - 24) / 56).clip(0) * (np.arange(96) < 80)
        evening = np.isin(np.arange(96) // 4, range(17, 21))
        homes = {
            name: self.random.uniform(0.3, 0.7, 96) + 1.5 * evening for name in ("ash", "birch", "cedar")
        }
        kw = {**homes, "ash": homes["ash"] - 5 * sun, "ash-pv": -5 * sun, "roof": -2.5 * sun}
        facts = self.bench.facts(date)
        return UnsteeredDay(kw, facts.stays, facts.day)

    def _readings(self, conditions, slot, start):
        dispatched = self.bench.ledger.latest(Dispatched, start, start + SLOT_SECONDS)
        orders = dispatched.record.dispatch.orders if dispatched else {}
        obeyed = {name: setpoint(order) for name, order in orders.items() if name != "cedar-battery"}
        readings = {}
        for name, (kw, soc) in self.devices.run(conditions, slot, obeyed).items():
            kwh = round(kw * SLOT_HOURS, 3)
            energy = {"import_kwh": max(kwh, 0), "export_kwh": max(-kwh, 0)}
            readings[name] = {"start": iso(start), "minutes": 15, **energy}
            readings[name] |= {} if np.isnan(soc) else {"soc": round(soc, 3)}
        self.count_kwh += readings["cedar"]["import_kwh"]
        readings["cedar"] = {"time": iso(start + SLOT_SECONDS), "import_total_kwh": round(self.count_kwh, 3)}
        return readings
