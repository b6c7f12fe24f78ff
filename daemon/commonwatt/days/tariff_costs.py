"""The costs that a tariff's components give for a plan become keys of the community's case."""

from typing import Any

import numpy as np

from commonwatt.forecasting.outlook import Outlook
from commonwatt.optimisation.schedule.case import MemberFees, PeakCharge
from commonwatt.schema import Floats
from commonwatt.tariffs.plan_costs import Direction, SlotCost, WorstSlotCost


def tariff_keys(outlook: Outlook) -> dict[str, Any]:
    """Return the keys that the outlook's `plan_costs` set, which are none for most tariffs."""
    facts, costs = outlook.facts, outlook.plan_costs
    if not costs:
        return {}

    def per_kwh(direction: Direction, *, per_member: bool) -> Floats:
        slot_costs = (cost for cost in costs if isinstance(cost, SlotCost) and cost.per_member == per_member)
        return sum((c.per_kwh for c in slot_costs if c.direction == direction), np.zeros(facts.day.slots))

    return {
        "import_price": facts.import_price + per_kwh("import", per_member=False),
        "export_price": facts.export_price - per_kwh("export", per_member=False),
        "member_fees": _member_fees(per_kwh("import", per_member=True), per_kwh("export", per_member=True)),
        "peak_charges": tuple(
            _peak_charge(c) for c in costs if isinstance(c, WorstSlotCost) and c.per_kw > 0
        ),
    }


def _member_fees(drawn: Floats, fed_in: Floats) -> MemberFees | None:
    """A rebate counts only up to the fee for the other direction, so no store cycles just to collect it."""
    drawn, fed_in = np.maximum(drawn, -fed_in.clip(0)), np.maximum(fed_in, -drawn.clip(0))
    return MemberFees(import_per_kwh=drawn, export_per_kwh=fed_in) if drawn.any() or fed_in.any() else None


def _peak_charge(cost: WorstSlotCost) -> PeakCharge:
    reached_kw = max(cost.reached_kw, 0.0)
    return PeakCharge(
        direction=cost.direction, per_kw=cost.per_kw, charged=1.0 * cost.slots, reached_kw=reached_kw
    )
