"""This module puts the coupon study into words and tables."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from commonwatt.calendar import Day
from commonwatt.money import Currency
from commonwatt.schema import Floats
from commonwatt_adapters.studies.coupon import plots
from commonwatt_adapters.studies.coupon.computation import CouponScheme
from commonwatt_adapters.studies.coupon.plots import NAMES
from commonwatt_adapters.studies.coupon.results import SchemeResults
from commonwatt_adapters.studies.report import (
    Comparison,
    Section,
    json_header,
    number,
)

ROWS = {
    "min_demand_kw": "Valley of demand",
    "max_demand_kw": "Peak of demand",
    "demand_kwh": "Consumption",
    "wind_used_kwh": "Wind used",
    "pv_used_kwh": "Solar used",
    "renewable_share": "Share from renewables",
    "wind_curtailed_kwh": "Wind curtailed",
    "wind_curtailed_share": "Share of wind curtailed",
    "pv_curtailed_kwh": "Solar curtailed",
    "pv_curtailed_share": "Share of solar curtailed",
    "thermal_kwh": "Thermal generation",
    "thermal_share": "Share from thermal units",
    "smoothing_kw": "Smoothing function",
    "unserved_kwh": "Demand not served",
    "spilled_kwh": "Supply that nothing took",
    "generation_cost": "Generation cost",
    "electricity_fee": "Electricity fee",
    "coupon_points": "Coupon bonus, points",
    "consumers_expense": "Consumers' expense",
    "fees_passed_on": "Fees passed on",
    "feed_in_paid": "Paid for feed-in",
    "operator_margin": "Operator's margin",
}
METHOD = (
    "Each day is planned on its forecasts, and dispatched every quarter-hour on what came. Members answer "
    "prices with the configured elasticity: that is an assumption, and no measurement."
)
LEGEND = (
    "The smoothing function is how much the thermal units' outputs move from one quarter-hour to the next. "
    "Generation cost includes starts and the grid. The margin is after bonuses. Real-time prices have the "
    "same caps as coupons."
)
# From this peak on, power is shown in MW.
LARGE_KW = 10_000


def comparison(
    name: str,
    days: Sequence[Day],
    results: Mapping[CouponScheme, SchemeResults],
    money: Currency,
    notes: list[str],
) -> Comparison:
    figures = {scheme: each.figures() for scheme, each in results.items()}
    scale, unit = (1000, "MW") if figures["flat"]["max_demand_kw"] >= LARGE_KW else (1, "kW")
    table = [["", *NAMES.values()], *(_row(key, figures, scale, unit, money) for key in ROWS)]

    def lines(title: str, of: Callable[[SchemeResults], Floats], y: str, divisor: int = scale) -> Section:
        series = {scheme: of(each) / divisor for scheme, each in results.items()}
        return Section(title, plots=[plots.time_series(days, series, y)])

    return Comparison(
        title=f"{name} from {days[0].date} to {days[-1].date}: the tariff, coupons and real-time prices",
        sentences=[f"{METHOD} Money is in {money.code}.", *notes, *_caveats(results, figures)],
        sections=[
            Section("Three schemes", [LEGEND], table, [plots.changes(figures, ROWS)]),
            lines("What a kWh costs members", lambda each: each.price, f"{money.code} per kWh", 1),
            lines("Demand", lambda each: each.demand_kw, unit),
            lines("Thermal generation", lambda each: each.unit_kw.sum(axis=0), unit),
            lines("Wind and solar curtailed", lambda e: e.curtailed_kw("wind") + e.curtailed_kw("pv"), unit),
        ],
        figures=json_header(days[0].date, days[-1].date, money.code) | {"schemes": figures},
    )


def _row(
    key: str, figures: Mapping[CouponScheme, Mapping[str, float]], scale: int, unit: str, money: Currency
) -> list[str]:
    values = np.array([each[key] for each in figures.values()])
    if key.endswith("_share"):
        return [ROWS[key], *(f"{value:.2%}" for value in values)]
    if key.endswith(("_kw", "_kwh")):
        return [
            f"{ROWS[key]}, {unit}{'h' * key.endswith('h')}",
            *(f"{value / scale:,.1f}" for value in values),
        ]
    digits = 0 if key == "coupon_points" or scale > 1 else money.digits
    return [ROWS[key], *(number(value, digits) for value in values)]


def _caveats(
    results: Mapping[CouponScheme, SchemeResults], figures: Mapping[CouponScheme, Mapping[str, float]]
) -> Iterator[str]:
    flat = results["flat"]
    kept = float(np.median(flat.given(lambda case: case.net_price)))
    marginal = float(flat.series(lambda each: each.marginal_price).clip(0, 5 * abs(kept)).mean())
    if not marginal / 2 <= kept <= 2 * marginal:
        yield (
            f"The tariff less fees is usually {kept:.3g} per kWh, but on average one more kWh costs "
            f"{marginal:.3g} to supply. So coupons mostly close that gap, rather than move demand in time."
        )
    if any(each["unserved_kwh"] > 1e-6 * each["demand_kwh"] for each in figures.values()):
        yield "Some demand was not served, as dispatch starts no units. Reserve under mechanism lessens that."
    if any(points.sum() < 0 for points in results["coupons"].points_by_zone.values()):
        yield "Where points add up to less than zero there is no bonus, and members may then stop answering."
    gaps = [day.plan_gap for each in results.values() for day in each.days]
    if None in gaps:
        yield f"{gaps.count(None)} of the plans are the solver's fallback."
    if (widest := max(filter(None, gaps), default=0.0)) > 0.001:
        yield f"Each plan is proven within {widest:.1%} of its best, so smaller differences mean little."
