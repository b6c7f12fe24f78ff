"""Money is held as whole numbers of a currency's smallest unit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal
from functools import cache

from babel.numbers import get_currency_precision

# Sums of floats are a hair off, which must not decide which way half a cent goes or who gets an odd one.
NOISE_DIGITS = 6

_digits = cache(get_currency_precision)


@dataclass(frozen=True)
class Currency:
    code: str

    @property
    def digits(self) -> int:
        return _digits(self.code)

    def round(self, amount: float) -> int:
        """Round to the nearest smallest unit, and a half away from zero."""
        units = Decimal(f"{amount * 10**self.digits:.{NOISE_DIGITS}f}")
        return int(units.quantize(Decimal(1), ROUND_HALF_UP))

    def share(self, total: int, amounts: Sequence[float]) -> list[int]:
        """Round by largest remainder, so that the amounts add up to `total`. Ties go to the earlier one."""
        scale = 10**self.digits
        exact = [round(amount * scale, NOISE_DIGITS) for amount in amounts]
        units = [math.floor(amount) for amount in exact]
        # Someone who owes exactly nothing gets no odd unit while anyone else can take it.
        recipients = [i for i, amount in enumerate(exact) if amount] or list(range(len(exact)))
        recipients.sort(key=lambda i: round(units[i] - exact[i], NOISE_DIGITS))
        each, remainder = divmod(total - sum(units), len(recipients) or 1)
        for rank, i in enumerate(recipients):
            units[i] += each + (rank < remainder)
        return units

    def text(self, units: int) -> str:
        return f"{Decimal(units).scaleb(-self.digits):f}"
