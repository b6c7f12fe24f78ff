"""What happens behind the meters. Each device follows the order that was heard for it, as far as it can."""

import math
from collections import Counter

from tests.faults.street import BATTERY, CAR, CONNECTIONS, DISHONEST, PEAK_HOURS, SLOT, SOLAR, local

WH_PER_KW = 250  # In a quarter-hour.
EFFICIENCY, ARRIVAL_SOC, TARGET_SOC = 0.95, 0.5, 0.8
ARRIVES, LEAVES = (int(CAR[key][:2]) for key in ("arrival", "departure"))
LEAST_WH, MOST_WH = 60, 300


class Store:
    def __init__(self, ratings):
        self._capacity_wh, self.soc = 1000 * ratings["capacity_kwh"], ARRIVAL_SOC
        self._most_in, self._most_out = ratings["charge_kw"], ratings.get("discharge_kw", 0)

    def run(self, kw, up_to=1.0):
        """Return the watt-hours that it draws in a slot when it is asked for `kw`."""
        room = min(max(up_to - self.soc, 0) * self._capacity_wh / EFFICIENCY, self._most_in * WH_PER_KW)
        held = min(self.soc * self._capacity_wh * EFFICIENCY, self._most_out * WH_PER_KW)
        wh = min(max(round(kw * WH_PER_KW), -int(held)), int(room))
        self.soc += (wh * EFFICIENCY if wh > 0 else wh / EFFICIENCY) / self._capacity_wh
        return wh


class Homes:
    def __init__(self, random, wire, has_store):
        self._random, self._wire, self._car = random, wire, Store(CAR)
        self.batteries = {name: Store(BATTERY) for name in ["ash-battery", *["store"] * has_store]}
        self.followed = Counter()
        """By device, the set-points that it has followed."""

    def live(self, start):
        """Return what each meter measures in the slot, in net watt-hours."""
        wh = {name: battery.run(self._battery_kw(name, start)) for name, battery in self.batteries.items()}
        wh |= {"birch-pv": -self._solar_wh(start), "cedar-ev": self._car_wh(start)}
        for member in CONNECTIONS:
            assets = sum(drawn for name, drawn in wh.items() if name.startswith(f"{member}-"))
            wh[member] = self._household_wh(member, start) + assets
        return wh

    def _order(self, device, start):
        order = self._wire.orders.get((device, start))
        self.followed[device] += bool(order)
        return order

    def _planned_kw(self, device, start):
        """The harness leaps over most slots, and a device without a set-point keeps to the day's schedule."""
        order = self._order(device, start)
        return order["power_kw"] if order else self._wire.scheduled_kw.get((device, start))

    def _battery_kw(self, name, start):
        if (kw := self._planned_kw(name, start)) is not None:
            return kw
        hour = local(start).hour
        return -1.5 if hour in PEAK_HOURS else 2 * (11 <= hour < 15)

    def _car_wh(self, start):
        if LEAVES <= local(start).hour < ARRIVES:
            self._car.soc = ARRIVAL_SOC
            return 0
        kw = self._planned_kw("cedar-ev", start)
        return self._car.run(CAR["charge_kw"], TARGET_SOC) if kw is None else self._car.run(kw)

    def _solar_wh(self, start):
        hour = local(start).hour + (start % 3600 + SLOT / 2) / 3600
        height = math.sin(math.pi * (hour - 8) / 9) if 8 < hour < 17 else 0
        kw, order = SOLAR["peak_kw"] * height * self._random.uniform(0.7, 0.9), self._order("birch-pv", start)
        return round(WH_PER_KW * (min(kw, -order["power_kw"]) if order and order["change_kw"] > 0 else kw))

    def _household_wh(self, member, start):
        wh = self._random.randint(LEAST_WH, MOST_WH)
        order = member != DISHONEST and self._order(member, start)
        return max(wh + round(WH_PER_KW * order["change_kw"]), 0) if order else wh
