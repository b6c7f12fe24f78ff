"""Every source of power enters the balance as an offer."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.schema import Floats


@dataclass(frozen=True)
class Offer:
    """Power is supplied between two limits, at `fixed + linear x kW + quadratic x kW²` an hour.

    Each array has a row for each asset and a column for each slot.
    """

    lower: Floats
    upper: Floats
    linear: Floats
    quadratic: Floats
    fixed: Floats
    rest: Floats
    """Among outputs that cost the same, the one nearest to this is taken."""

    @classmethod
    def of(
        cls,
        shape: tuple[int, int],
        lower: ArrayLike,
        upper: ArrayLike,
        linear: ArrayLike,
        quadratic: ArrayLike = 0.0,
        fixed: ArrayLike = 0.0,
        rest: ArrayLike = 0.0,
    ) -> Self:
        parts = (lower, upper, linear, quadratic, fixed, rest)
        return cls(*(np.broadcast_to(np.asarray(part, dtype=np.float64), shape) for part in parts))

    @classmethod
    def joined(cls, offers: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(o, field.name) for o in offers]) for field in fields(cls)))

    def in_slot(self, slot: int) -> Self:
        return type(self)(*(getattr(self, field.name)[:, [slot]] for field in fields(self)))

    def hourly_cost(self, kw: Floats) -> Floats:
        return self.fixed + self.linear * kw + self.quadratic * kw**2

    def marginal_cost(self, kw: Floats) -> Floats:
        return self.linear + 2 * self.quadratic * kw
