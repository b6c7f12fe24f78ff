"""A bid says how much a member would use at each price."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from commonwatt.schema import Frozen, InvalidSetting, NonNegative, Number

MOST_POINTS = 50


class BidPoint(Frozen):
    """This is one corner of a bid's curve."""

    price: Number
    """Money per kWh."""
    kw: NonNegative
    """What the member would use at that price."""


def require_falling(curve: Sequence[Any]) -> Any:
    """Refuse a bid whose points are out of order or whose demand rises with price.

    Two points at one price make a step. In a case the points hold series, which are compared slot by slot.
    """
    if not curve:
        raise ValueError("is empty; give at least one point, with price and kw")
    for second, (a, b) in enumerate(pairwise(curve), start=1):
        if np.any(b.price < a.price):
            raise InvalidSetting(
                "is below the price before it; give the points in order of price", second, "price"
            )
        if np.any(b.kw > a.kw):
            raise InvalidSetting(
                "is above that of the point before it; a bid cannot rise with price", second, "kw"
            )
    return curve


Bid = Annotated[tuple[BidPoint, ...], Field(max_length=MOST_POINTS), AfterValidator(require_falling)]
