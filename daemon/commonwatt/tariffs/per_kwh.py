"""Energy, grid fees and levies are all charged by the kWh, and share their pricing and billing."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, Self

import numpy as np

from commonwatt.calendar import Day
from commonwatt.money import Currency
from commonwatt.schema import Floats
from commonwatt.tariffs.component import AMOUNT, BilledMonth, Charge, Columns, Component, ComponentDay, Usage
from commonwatt.tariffs.plan_costs import Direction, PlanCost, SlotCost
from commonwatt.tariffs.prices import Signals, TimedPrice

# By figure, the energy that a line is charged on.
KWH_IN_WORDS = {
    "own_import_kwh": "the {:,.1f} kWh that you drew",
    "own_export_kwh": "the {:,.1f} kWh that you fed in",
    "grid_import_kwh": "your {:,.1f} kWh of what the community drew from the grid",
    "grid_export_kwh": "your {:,.1f} kWh of what the community fed into the grid",
}


class PerKwh(TimedPrice, Component):
    """A charge per kWh is a part of the price at the community's connection, unless it is `per_member`."""

    direction: Direction = "import"
    """Whether it is for energy that is drawn or fed in."""

    looks_back = False

    @property
    def per_member(self) -> bool:
        return False

    @property
    def key(self) -> str:
        return f"{self.direction}{' per member' * self.per_member} {super().key}"

    @property
    def is_billed(self) -> bool:
        return self.own_line or self.per_member

    @property
    def part_of(self) -> str | None:
        return None if self.per_member else "energy" if self.direction == "import" else "feed_in"

    def cost_per_kwh(self, day: Day, signals: Signals) -> Floats:
        return self.on(day)

    def price_part(self, day: Day, signals: Signals) -> SlotCost | None:
        return None if self.per_member else SlotCost(self.direction, self.cost_per_kwh(day, signals))

    def plan_costs(self, day: Day, so_far: Sequence[ComponentDay[Self]]) -> Iterable[PlanCost]:
        return [SlotCost(self.direction, self.on(day), per_member=True)] if self.per_member else []

    def measure(self, usage: Usage) -> Columns:
        if self.per_member or usage.is_retail:
            meters = usage.members
            where, kwh = "own", meters.import_kwh if self.direction == "import" else meters.export_kwh
        else:
            where, kwh = "grid", _parts_of_the_grid_flow(usage, 1 if self.direction == "import" else -1)
        amount = kwh @ self.cost_per_kwh(usage.day, usage.signals)
        return {AMOUNT: amount, f"{where}_{self.direction}_kwh": kwh.sum(axis=1)}

    @classmethod
    def bill(cls, days: Sequence[ComponentDay[Self]], month: BilledMonth) -> Charge | None:
        sums: dict[str, Floats] = {}
        for day in days:
            for name, column in day.measured.items():
                sums[name] = sums.get(name, 0.0) + column
        if not sums:
            return None
        amounts, terms = sums.pop(AMOUNT), days[0].terms
        figures = sums | {f"{terms.direction}_amount": amounts}
        return Charge(amounts, figures, is_one_cost=not terms.per_member)

    @classmethod
    def explain(cls, figures: Mapping[str, float], currency: Currency) -> str:
        said = []
        for direction in ("import", "export"):
            kwh = {name: figures[name] for name in KWH_IN_WORDS if direction in name and figures.get(name)}
            if kwh:
                energy = " and ".join(KWH_IN_WORDS[name].format(each) for name, each in kwh.items())
                price = figures[f"{direction}_amount"] / sum(kwh.values())
                mean = f"{'earned' if price < 0 else 'paid'} {abs(price):.{currency.digits + 2}f} a kWh"
                said.append(f"You {mean} on average, on {energy}.")
        return f"This is {cls.in_words}. {' '.join(said) or 'None of your energy bore it.'}"


class Surcharge(PerKwh):
    """A grid fee or a levy is paid, whichever way the energy flows."""

    charged_on: Literal["community", "member"] = "community"
    """With `member` it is on each member's own meter, whatever is netted, and always has its own line."""

    @property
    def per_member(self) -> bool:
        return self.charged_on == "member"


def _parts_of_the_grid_flow(usage: Usage, sign: int) -> Floats:
    """Divide each slot's flow at the connection among those who drew (or fed in), by their net energy.

    The part of the community's own plant is given to nobody, as the markets have other lines for that.
    """
    own = (sign * usage.members.net_kwh).clip(0)
    gross = own.sum(axis=0) + (sign * usage.plant_kwh).clip(0)
    parts: Floats = own * (sign * usage.grid_kwh).clip(0) / np.where(gross > 0, gross, 1.0)
    return parts
