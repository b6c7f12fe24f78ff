"""What a schedule costs, and which limits it misses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Floats, Integers
from commonwatt.solver.outcome import Shortfall

# In kW or kWh. A smaller miss is the solver's rounding.
NEGLIGIBLE = 1e-4

# Stands for an asset's id in the shortfalls of all members together.
COMMUNITY = "community"


@dataclass(frozen=True)
class Schedule:
    portfolio: Portfolio
    power_kw: Floats
    """A row for each asset."""

    @cached_property
    def net_kw(self) -> Floats:
        return self.portfolio.net_kw(self.power_kw)

    @cached_property
    def grid_kw(self) -> Floats:
        total: Floats = self.net_kw.sum(axis=0)
        return total

    @cached_property
    def moved_kw(self) -> Floats:
        return self.power_kw - self.portfolio.idle_kw

    @property
    def curtailed_kw(self) -> Floats:
        total: Floats = self.moved_kw[self.portfolio.panels.asset].sum(axis=0)
        return total

    @property
    def grid_bill(self) -> float:
        day = self.portfolio
        billed_kw = self.grid_kw if day.netting else self.net_kw
        return day.hours * float((day.tariff(billed_kw) * billed_kw).sum())

    @cached_property
    def cost(self) -> float:
        """The grid bill, discomfort and wear."""
        loads, stores = self.portfolio.loads, self.portfolio.stores
        discomfort = loads.discomfort * self.moved_kw[loads.asset] ** 2
        wear = stores.wear_cost_per_kwh * (-self.moved_kw[stores.asset]).clip(0) * stores.plugged
        return self.grid_bill + self.portfolio.hours * float(discomfort.sum() + wear.sum())

    @cached_property
    def shortfalls(self) -> tuple[Shortfall, ...]:
        """Each limit that is missed, in the slot where the miss is largest."""
        return (*self._of_connections(), *self._of_loads(), *self._of_stores())

    def _of_connections(self) -> Iterator[Shortfall]:
        day = self.portfolio
        ahead, members = np.arange(day.slots) >= day.elapsed, np.arange(len(day.member_ids))
        for limit, excess in (
            ("import_limit_kw", self.net_kw - day.import_limit_kw),
            ("export_limit_kw", -self.net_kw - day.export_limit_kw),
        ):
            yield from _worst(day.member_ids, members, limit, np.where(ahead, excess, 0), "kW")
        for limit, excess in (
            ("import_limit_kw", self.grid_kw - day.grid_limits_kw[0]),
            ("export_limit_kw", -self.grid_kw - day.grid_limits_kw[1]),
        ):
            yield from _worst([COMMUNITY], members[:1], limit, np.where(ahead, excess, 0)[None], "kW")

    def _of_loads(self) -> Iterator[Shortfall]:
        day, loads = self.portfolio, self.portfolio.loads
        missed = np.zeros_like(loads.up_kw)
        missed[:, -1] = abs(day.hours * self.moved_kw[loads.asset].sum(axis=1) - loads.owed_kwh)
        yield from _worst(day.asset_ids, loads.asset, "owed_kwh", missed, "kWh")

    def _of_stores(self) -> Iterator[Shortfall]:
        stores = self.portfolio.stores
        level, car = stores.level_kwh(self.moved_kw[stores.asset]), stores.is_car[:, None]
        for limit, missed in (
            ("min_soc", (stores.min_kwh - level) * stores.plugged),
            ("max_soc", (level - stores.max_kwh) * stores.plugged),
            ("target_soc", (stores.target_kwh - level) * (stores.last & car)),
            ("final_soc", abs(stores.target_kwh - level) * (stores.last & ~car)),
        ):
            yield from _worst(self.portfolio.asset_ids, stores.asset, limit, missed, "kWh")


def _worst(
    ids: Sequence[str], of_row: Integers, limit: str, missed: Floats, unit: Literal["kW", "kWh"]
) -> Iterator[Shortfall]:
    for row in np.flatnonzero((missed > NEGLIGIBLE).any(axis=1)):
        slot = int(missed[row].round(6).argmax())
        amount = round(float(missed[row, slot]), 6)
        yield Shortfall(asset=ids[of_row[row]], slot=slot, limit=limit, amount=amount, unit=unit)
