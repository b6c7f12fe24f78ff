"""An outlook is a day as it looks from one moment: what has happened, and what is expected."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from commonwatt.metering.facts import Facts
from commonwatt.schema import Floats
from commonwatt.tariffs.plan_costs import PlanCost


@dataclass(frozen=True)
class Outlook:
    facts: Facts
    elapsed: int
    """How many slots are over; 0 for a day still to come. The slot of this number is the one under way."""
    forecast_kw: Mapping[str, Floats]
    """What would happen with no set-points, in every slot, elapsed or not, and never NaN.

    For a renewable, its available power (positive). For a shiftable load, its unshifted demand. For a member,
    all else behind the connection apart from batteries and cars, which is negative where panels that the
    configuration does not list produce more than the home uses.
    """
    plan_costs: Sequence[PlanCost] = ()
    """Private: what the tariff charges beyond the prices in `facts`, given the month so far."""
