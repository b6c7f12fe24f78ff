"""The `coupon` case file, and the plan that answers it."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from commonwatt.community.assets import UnitLimits
from commonwatt.optimisation.case import SlotCase
from commonwatt.optimisation.outcome import Outcome
from commonwatt.schema import (
    Flags,
    Floats,
    Frozen,
    Id,
    Misfit,
    NonNegative,
    NonNegativeSeries,
    Positive,
    Series,
    require_unique,
)


def _first(wrong: Flags, series: Floats) -> tuple[float, tuple[int, ...]]:
    """The first wrong value and its place, which is none in a bare number."""
    slot = int(np.argmax(wrong))
    return (float(series[slot]), (slot,)) if series.ndim else (float(series), ())


def _fractions(series: Floats) -> Floats:
    if (series > 1).any():
        value, at = _first(series > 1, series)
        raise Misfit(f"is {value:g}; it is a fraction of the baseline, from 0 to 1", *at)
    return series


class Generator(UnitLimits):
    """A thermal unit."""

    id: Id
    hours_in_state: NonNegative | None = None
    """How long it has been on, or off, when the day begins. If left out, it is free to switch."""


class Renewable(Frozen):
    """A solar or wind plant."""

    id: Id
    available_kw: NonNegativeSeries
    """What it would produce if left alone."""
    curtailment_cost_per_kwh: NonNegative = 0.0
    """Money for each kWh that was available and not produced."""
    curtailable: bool = True
    """Whether it can be told to produce less."""


class Connection(Frozen):
    """The grid, as a supplier and a buyer."""

    import_price: Series
    """Paid for each kWh drawn."""
    export_price: Series = np.array(0.0)
    """Earned for each kWh fed in. A plan counts on no more than the import price."""
    import_limit_kw: NonNegative | None = None
    """The most that may be drawn."""
    export_limit_kw: NonNegative | None = None
    """The most that may be fed in."""


class MemberPart(Frozen):
    """One member's part of the case's sums. It does not enter the solve."""

    id: Id
    baseline_kw: NonNegativeSeries
    """Import with no coupon."""
    feed_in_kw: NonNegativeSeries
    """Export."""
    forecast_kw: Series
    """The net forecast when the case was made, so that dispatch can tell what a newer one changes."""


class CommitmentCase(SlotCase):
    mechanism: Literal["coupon"]
    retail_price: Series
    """What members pay for a kWh."""
    fees: Series = np.array(0.0)
    """The part of the retail price that the operator passes on."""
    coupon_value: Positive
    """Money for each point."""
    baseline_kw: NonNegativeSeries
    """Demand with no coupon."""
    slope: Series
    """Of the demand curve, in price per kW. It is negative."""
    max_response: Annotated[NonNegativeSeries, AfterValidator(_fractions)]
    """How far coupons may move demand either way, as a fraction of the baseline."""
    generators: tuple[Generator, ...] = ()
    renewables: tuple[Renewable, ...] = ()
    grid: Connection | None = None
    """An island, if left out."""
    feed_in_kw: NonNegativeSeries = np.array(0.0)
    """Members' export: supply that is taken as it comes."""
    elapsed_slots: Annotated[int, Field(ge=0)] = 0
    """Slots that were over when the case was made. No unit switches in them."""
    members: tuple[MemberPart, ...] = ()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        ids: list[tuple[str, tuple[str | int, ...]]] = []
        for key in ("generators", "renewables", "members"):
            ids += [(item.id, (key, n, "id")) for n, item in enumerate(getattr(self, key))]
        require_unique(ids, "generator, renewable and member")
        slope = self.whole(self.slope)
        wrong = (slope > 0) | ((slope == 0) & (self.max_response * self.baseline_kw > 0))
        if wrong.any():
            value, at = _first(wrong, self.slope)
            raise Misfit(f"is {value:g}; it must be negative, as demand falls with price", "slope", *at)
        return self

    @property
    def net_price(self) -> Floats:
        """What the operator keeps of the retail price, and so what a kWh at the baseline is worth."""
        return self.whole(self.retail_price - self.fees)

    @property
    def need_kw(self) -> Floats:
        """What plant, grid and coupons have to cover between them."""
        return self.whole(self.baseline_kw - self.feed_in_kw)

    def slots_in(self, hours: float) -> int:
        """Rounded up, and no more than the day has."""
        return min(max(math.ceil(hours / self.hours - 1e-9), 0), self.slots)


class CommitmentPlan(Outcome):
    demand_kw: Series
    coupons: Series
    """Points for each kWh imported; not rounded."""
    equivalent_price: Series
    """The retail price less what the coupon is worth."""
    marginal_price: Series
    """What one more kWh costs to supply, with the units on and off as planned."""
    generation_kw: dict[str, Series]
    """By generator and renewable; positive."""
    on: dict[str, tuple[bool, ...]]
    """By generator."""
    grid_kw: Series
    """Positive is drawn from the grid."""
    imbalance_kw: Series
    """Positive is demand that nothing supplies, and negative is supply that nothing takes."""
    curtailed_kw: Series
    curtailed_kwh: float
    penalty_per_kwh: float
    """What the objective counts for a kWh of imbalance."""
