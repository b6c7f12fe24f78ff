"""A scheme's days are summed up in the figures of Hui et al. (2022), Table I."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.schema import Floats
from commonwatt_adapters.studies.coupon.computation import CouponScheme, SchemeDay


@dataclass(frozen=True)
class SchemeResults:
    scheme: CouponScheme
    days: Sequence[SchemeDay]
    kinds: Mapping[str, str]
    """The kind of each renewable plant, by id."""

    @property
    def hours(self) -> float:
        return self.days[0].day.actual.hours

    def series(self, of: Callable[[SchemeDay], Floats | float]) -> Floats:
        return np.concatenate([each.day.actual.whole(of(each)) for each in self.days])

    def given(self, of: Callable[[CommitmentCase], Floats | float]) -> Floats:
        return self.series(lambda each: of(each.day.actual))

    @cached_property
    def demand_kw(self) -> Floats:
        return self.series(lambda each: sum(each.demand_kw.values()))

    @cached_property
    def unit_kw(self) -> Floats:
        """Return the output of the thermal units, one row for each."""
        rows = [
            np.concatenate([each.generation_kw[unit.id] for each in self.days])
            for unit in self.days[0].day.actual.generators
        ]
        return np.array(rows).reshape(-1, len(self.demand_kw))

    def used_kw(self, kind: str) -> Floats:
        return self.series(
            lambda each: sum(each.generation_kw[n] for n, k in self.kinds.items() if k == kind)
        )

    def curtailed_kw(self, kind: str) -> Floats:
        available = self.given(
            lambda c: sum(p.available_kw for p in c.renewables if self.kinds[p.id] == kind)
        )
        return (available - self.used_kw(kind)).clip(0)

    @cached_property
    def points_by_zone(self) -> dict[str, Floats]:
        """Return the coupon points that each zone earns in each slot."""
        return {
            zone: self.hours
            * np.concatenate([each.demand_kw[zone] * each.coupons[zone] for each in self.days])
            for zone in self.days[0].coupons
        }

    @cached_property
    def price(self) -> Floats:
        """Return what a kWh costs members in each slot, on average and with coupons taken off."""
        kwh = np.where(self.demand_kw > 0, self.hours * self.demand_kw, np.inf)
        discount = self.given(lambda case: case.coupon_value) * sum(self.points_by_zone.values()) / kwh
        return self.given(lambda case: case.retail_price) - discount

    def figures(self) -> dict[str, float]:
        kwh, renewable_kwh = self.hours * self.demand_kw.sum(), 0.0
        found = {
            "min_demand_kw": self.demand_kw.min(),
            "max_demand_kw": self.demand_kw.max(),
            "demand_kwh": kwh,
        }
        for kind in dict.fromkeys(["wind", "pv", *self.kinds.values()]):
            used, curtailed = (self.hours * of(kind).sum() for of in (self.used_kw, self.curtailed_kw))
            found |= {f"{kind}_used_kwh": used, f"{kind}_curtailed_kwh": curtailed}
            found[f"{kind}_curtailed_share"] = curtailed / (used + curtailed or np.inf)
            renewable_kwh += used
        thermal_kwh = self.hours * self.unit_kw.sum()
        found |= {
            "renewable_share": renewable_kwh / (kwh or np.inf),
            "thermal_kwh": thermal_kwh,
            "thermal_share": thermal_kwh / (kwh or np.inf),
            "smoothing_kw": abs(np.diff(self.unit_kw)).sum() / len(self.demand_kw),  # Eq. 24.
            "unserved_kwh": self.hours * self.series(lambda each: each.imbalance_kw).clip(0).sum(),
            "spilled_kwh": -self.hours * self.series(lambda each: each.imbalance_kw).clip(max=0).sum(),
        }
        return {name: float(value) + 0.0 for name, value in (found | self._money()).items()}

    def _money(self) -> dict[str, float]:
        """The floor of the bonus is taken on each zone's sum over all the days."""
        kwh = self.hours * self.demand_kw
        price = self.price if self.scheme == "real_time" else self.given(lambda case: case.retail_price)
        points = sum(max(float(each.sum()), 0.0) for each in self.points_by_zone.values())
        points = points if self.scheme == "coupons" else 0.0
        fee, cost = float(price @ kwh), sum(each.supply_cost for each in self.days)
        expense = fee - points * self.days[0].day.actual.coupon_value
        passed_on = float(self.given(lambda case: case.fees) @ kwh)
        feed_in = self.hours * float(
            self.series(lambda e: e.day.feed_in_price * e.day.actual.feed_in_kw).sum()
        )
        return {
            "generation_cost": cost,
            "electricity_fee": fee,
            "coupon_points": points,
            "consumers_expense": expense,
            "fees_passed_on": passed_on,
            "feed_in_paid": feed_in,
            "operator_margin": expense - passed_on - feed_in - cost,
        }
