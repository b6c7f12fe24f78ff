"""A fixed fee is the same whatever a member does, so it is no cost to a plan."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import cache
from typing import Literal, Self

import numpy as np

from commonwatt.money import Currency
from commonwatt.schema import Number
from commonwatt.tariffs.component import BilledMonth, Charge, Component, ComponentDay
from commonwatt.words import count

FIXED_FEES = "fixed_fees"


class FixedFee(Component):
    """Each member pays a fixed fee for the days on which they are one."""

    kind: Literal["fixed_fee"] = "fixed_fee"
    per_month: Number
    """Money for each member for a whole month."""

    in_words = "a monthly fee"
    common_line = FIXED_FEES

    @classmethod
    def bill(cls, days: Sequence[ComponentDay[Self]], month: BilledMonth) -> Charge:
        @cache
        def due(member_days: frozenset[date]) -> tuple[float, int]:
            parts = [day.terms.per_month / month.length_days for day in days if day.date in member_days]
            return sum(parts), len(parts)

        amounts, charged_days = np.array([due(each) for each in month.member_days], np.float64).T
        return Charge(amounts, {"days": charged_days})

    @classmethod
    def explain(cls, figures: Mapping[str, float], currency: Currency) -> str:
        return f"This is {cls.in_words}, for {count(round(figures['days']), 'day')} of your membership."
