"""A schedule knows what it costs, and which limits it misses."""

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

    @property
    def member_fees(self) -> float:
        day, fees = self.portfolio, self.portfolio.member_fees
        return day.hours * float(fees.per_hour(self.net_kw[day.pays_fees]).sum()) if fees else 0.0

    @property
    def peak_charges(self) -> float:
        charges = self.portfolio.peak_charges
        return sum(each.per_kw * (each.highest_kw(self.grid_kw) - each.reached_kw) for each in charges)

    @cached_property
    def cost(self) -> float:
        """Return all that the tariff charges, plus the assets' own costs, such as discomfort and wear."""
        day = self.portfolio
        own = sum(block.cost_per_hour(self.moved_kw[block.asset]).sum() for block in day.blocks)
        return self.grid_bill + self.member_fees + self.peak_charges + day.hours * float(own)

    @cached_property
    def shortfalls(self) -> tuple[Shortfall, ...]:
        """Return each limit that is missed, in the slot where the miss is largest."""
        return (*self._of_connections(), *self._of_assets())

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

    def _of_assets(self) -> Iterator[Shortfall]:
        for block in self.portfolio.blocks:
            for limit, missed in block.misses_kwh(self.moved_kw[block.asset]):
                yield from _worst(self.portfolio.asset_ids, block.asset, limit, missed, "kWh")


def _worst(
    ids: Sequence[str], of_row: Integers, limit: str, missed: Floats, unit: Literal["kW", "kWh"]
) -> Iterator[Shortfall]:
    for row in np.flatnonzero((missed > NEGLIGIBLE).any(axis=1)):
        slot = int(missed[row].round(6).argmax())
        amount = round(float(missed[row, slot]), 6)
        yield Shortfall(asset=ids[of_row[row]], slot=slot, limit=limit, amount=amount, unit=unit)
