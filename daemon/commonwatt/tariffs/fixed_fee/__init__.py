"""A fixed fee is the same whatever a member does, so it is no cost to a plan."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import cache
from statistics import fmean
from typing import Literal, Self

import numpy as np

from commonwatt.money import Currency
from commonwatt.schema import Number
from commonwatt.tariffs.component import BilledMonth, Charge, Component, ComponentDay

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
        def due(member_days: frozenset[date]) -> tuple[float, ...]:
            fees = [day.terms.per_month for day in days if day.date in member_days]
            amount = sum(fee / month.length_days for fee in fees)
            return amount, fmean(fees or [0.0]), len(set(fees)), len(fees), month.length_days

        amounts, *figures = np.array([due(each) for each in month.member_days], np.float64).T
        return Charge(amounts, dict(zip(("per_month", "rates", "days", "month_days"), figures, strict=True)))

    @classmethod
    def explain(cls, figures: Mapping[str, float], currency: Currency) -> str:
        fee = currency.text(currency.round(figures["per_month"])) + " on average" * (figures["rates"] > 1)
        days = f"{figures['days']:g} of the month's {figures['month_days']:g} days"
        return f"This is {cls.in_words} of {fee}, for {days}."
