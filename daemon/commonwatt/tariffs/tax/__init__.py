"""Tax raises all of a member's costs alike, so it is no cost to a plan."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import cache
from statistics import fmean
from typing import Literal, Self

import numpy as np

from commonwatt.money import Currency
from commonwatt.schema import Fraction
from commonwatt.tariffs.component import BilledMonth, Charge, Component, ComponentDay

TAX = "tax"


class Tax(Component):
    """Tax is added to the sum of a bill's other lines, if that is above zero. No tax is on another."""

    kind: Literal["tax"] = "tax"
    rate: Fraction
    """0.20 for 20 %. In a month in which it changes, each member pays its mean over their days."""

    in_words = "a tax on the sum of the other lines"
    common_line = TAX
    billed_last = True

    @classmethod
    def bill(cls, days: Sequence[ComponentDay[Self]], month: BilledMonth) -> Charge:
        by_date = {day.date: day.terms.rate for day in days}

        @cache
        def mean_and_count(member_days: frozenset[date]) -> tuple[float, int]:
            rates = [by_date.get(day, 0.0) for day in member_days] or [0.0]
            return round(fmean(rates), 6), len(set(rates))

        mean, count = np.array([mean_and_count(each) for each in month.member_days], np.float64).T
        return Charge(mean * month.owed.clip(0), {"rate": mean, "rates": count, "taxed": month.owed})

    @classmethod
    def explain(cls, figures: Mapping[str, float], currency: Currency) -> str:
        if figures["taxed"] <= 0:
            return "None, as you pay nothing."
        said = f"{100 * figures['rate']:g} % of {currency.text(currency.round(figures['taxed']))}."
        mean = " That is the mean rate over your days, as it changed within the month."
        return said + mean * (figures.get("rates", 1) > 1)
