"""The readers of published test systems share this conversion from their MW to the kW of a case."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from commonwatt.community.supply import BENT, ROUNDING
from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan
from commonwatt.schema import Refused
from commonwatt_adapters.documents.problems import describe

KW_PER_MW = 1000.0

# Demand is fixed and nobody pays for it, so that the objective is the cost of supply alone.
NO_RETAIL = {"mechanism": "coupon", "retail_price": 0, "coupon_value": 1, "slope": 0, "max_response": 0}

# Output in MW, and money for an hour.
Point = tuple[float, float]


@dataclass(frozen=True)
class Converted:
    case: CommitmentCase
    notes: tuple[str, ...] = ()
    """Sentences on what the file holds and the case does not."""

    def confirm(self, plan: CommitmentPlan) -> None:
        """Refuse a plan that breaks a limit of the file's which a case cannot state."""


def validated(data: dict[str, Any], path: Path) -> CommitmentCase:
    try:
        return CommitmentCase.model_validate(data)
    except ValidationError as error:
        raise Refused(f"{path}: in kW, {describe(error, data, CommitmentCase)[0]}") from None


def convex(points: Sequence[Point]) -> list[Point]:
    """Return a cost curve without repeated points, and require it to be convex.

    The text of the `ValueError` continues a sentence that begins with the curve's name.
    """
    kept = list(points[:1])
    for mw, cost in points[1:]:
        if math.isclose(mw, kept[-1][0], rel_tol=1e-9) and math.isclose(cost, kept[-1][1], rel_tol=ROUNDING):
            continue
        if mw <= kept[-1][0]:
            raise ValueError(f"has {mw:g} MW after {kept[-1][0]:g} MW; its points must be in order of output")
        kept.append((mw, cost))
    slopes = [(low[0], (high[1] - low[1]) / (high[0] - low[0])) for low, high in pairwise(kept)]
    for (_, below), (mw, above) in pairwise(slopes):
        if above < below - BENT * abs(below):
            raise ValueError(
                f"is not convex: a MWh costs {below:g} below {mw:g} MW, and only {above:g} above"
            )
    return kept


def cost_curve(points: Sequence[Point]) -> list[dict[str, float]]:
    return [{"kw": mw * KW_PER_MW, "cost_per_hour": cost} for mw, cost in points]
