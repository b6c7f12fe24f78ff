"""The study of dynamic net metering in words, tables and plots."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

import numpy as np
from plotly.graph_objects import Bar, Scatter

from commonwatt.assets.settings import StorageLimits
from commonwatt.calendar import Month
from commonwatt.community.community import Community
from commonwatt.markets.dynamic_nem.study import NetMeteringDay, Scheme, SchemeTotals
from commonwatt_adapters.studies.report import (
    COLOURS,
    Comparison,
    Section,
    heading,
    number,
    plot,
    wall_clock,
)

Schemes = Mapping[Scheme, SchemeTotals]

NAMES: dict[Scheme, str] = {
    "passive": "Alone, passive",
    "alone": "Alone, active",
    "netted": "Netted afterwards",
    "dynamic": "Dynamic price",
}
METHOD = (
    "Each day is known in advance, and members answer prices exactly as configured: that is an assumption, "
    "and no measurement. Welfare is what the energy is worth to those who use it, less the grid's bill."
)
LEGEND = (
    "Passive members take every kWh to cost the import price. Active ones use more while they would "
    "otherwise feed in. Netted afterwards, they do the same but share one grid bill. With the dynamic price "
    "they also answer their neighbours' sun."
)


def compared(community: Community, days: Sequence[NetMeteringDay], notes: list[str]) -> Comparison:
    money, first, last = community.currency.code, days[0].day.date, days[-1].day.date
    whole = _added(day.schemes for day in days)
    by_month = groupby(days, lambda each: str(Month.of(each.day.date)))
    months = {month: _added(day.schemes for day in some) for month, some in by_month}
    swept = [day for day in days if day.swept]
    sweep = {kw: _added(day.swept[kw] for day in swept) for kw in (swept[0].swept if swept else ())}
    gains: dict[str, float] = {}
    for day in days:
        gains |= {member: gains.get(member, 0.0) + gain for member, gain in day.gain.items()}
    if any(isinstance(owner, StorageLimits) for owner in community.by_id.values()):
        notes = [*notes, "This market does not steer batteries and cars, so they are left out."]
    return Comparison(
        title=f"{community.community.id} from {first} to {last}: dynamic net metering",
        sentences=[f"{METHOD} Money is in {money}.", *notes],
        sections=[
            _totals(whole),
            _months(months),
            *([_sweep(sweep, len(swept))] if sweep else []),
            _members(gains, money),
            _price(max(days, key=_slots_between), money),
        ],
        figures={
            **heading(first, last, money),
            "schemes": _json(whole),
            "months": {month: _json(schemes) for month, schemes in months.items()},
            "envelopes": [{"kw": kw, "schemes": _json(schemes)} for kw, schemes in sweep.items()],
            "surplus_gain": gains,
        },
    )


def _added(parts: Iterable[Schemes]) -> Schemes:
    parts = list(parts)
    return {scheme: SchemeTotals.total(part[scheme] for part in parts) for scheme in NAMES}


def _json(schemes: Schemes) -> dict[Scheme, dict[str, float]]:
    return {scheme: {**each._asdict(), "welfare": each.welfare} for scheme, each in schemes.items()}


def _gain(totals: SchemeTotals, base: SchemeTotals) -> float:
    return (totals.welfare - base.welfare) / abs(base.welfare) if base.welfare else 0.0


def _totals(schemes: Schemes) -> Section:
    each, base = schemes.values(), schemes["passive"]
    table = [
        ["", *NAMES.values()],
        ["Bought from the grid, kWh", *(number(t.import_kwh, 0) for t in each)],
        ["Sold to the grid, kWh", *(number(t.export_kwh, 0) for t in each)],
        ["Grid bill", *(number(t.grid_bill) for t in each)],
        ["Welfare", *(number(t.welfare) for t in each)],
        ["More than passive", *(number(t.welfare - base.welfare) for t in each)],
    ]
    return Section("Four schemes", [LEGEND], table)


def _months(months: Mapping[str, Schemes]) -> Section:
    gains = {s: [_gain(each[s], each["passive"]) for each in months.values()] for s in list(NAMES)[1:]}
    rows = zip(months, *([f"{gain:.2%}" for gain in some] for some in gains.values()), strict=True)
    bars = [
        Bar(x=list(months), y=some, name=NAMES[scheme], marker_color=colour)
        for (scheme, some), colour in zip(gains.items(), COLOURS[1:], strict=False)
    ]
    return Section(
        "By month",
        ["The gain in welfare over passive members."],
        [["Month", *map(NAMES.__getitem__, gains)], *rows],
        [plot(bars, "", "Gain in welfare", yaxis_tickformat=".1%", xaxis_type="category")],
    )


def _sweep(sweep: Mapping[float, Schemes], days: int) -> Section:
    base = sweep[min(sweep)]["passive"]
    gains = {scheme: [_gain(each[scheme], base) for each in sweep.values()] for scheme in NAMES}
    rows = zip(
        map("{:g}".format, sweep), *([f"{g:.2%}" for g in some] for some in gains.values()), strict=True
    )
    lines = [Scatter(x=list(sweep), y=some, name=NAMES[s], mode="lines+markers") for s, some in gains.items()]
    said = (
        f"Every member may draw and feed in so much, on {days} of the days. Welfare is shown as the gain "
        f"over passive members within {min(sweep):g} kW."
    )
    return Section(
        "Wider envelopes",
        [said],
        [["Envelope, kW", *NAMES.values()], *rows],
        [plot(lines, "Envelope, kW", "Gain in welfare", yaxis_tickformat=".1%")],
    )


def _members(gains: Mapping[str, float], money: str) -> Section:
    return Section(
        "Who gains what",
        ["Each member's surplus under the dynamic price, beyond the best that they could do alone."],
        [["Member", "Better off by"], *([member, number(gain)] for member, gain in gains.items())],
        [plot([Bar(x=list(gains), y=list(gains.values()))], "", money, xaxis_type="category")],
    )


def _slots_between(day: NetMeteringDay) -> int:
    return int(np.count_nonzero((day.tariff[1] < day.price) & (day.price < day.tariff[0])))


def _price(day: NetMeteringDay, money: str) -> Section:
    def steps(names: Sequence[str], series: Sequence[object]) -> list[Scatter]:
        looks: tuple[dict[str, object], ...] = ({"dash": "dot"}, {"dash": "dot"}, {"width": 3})
        each = zip(names, series, looks, strict=True)
        return [
            Scatter(x=wall_clock(day.day), y=y, name=n, line={"shape": "hv", **look}) for n, y, look in each
        ]

    power = steps(
        ["Lower threshold", "Upper threshold", "Sun and wind"], [*day.thresholds_kw, day.renewable_kw]
    )
    prices = steps(["Import price", "Export price", "Community's price"], [*day.tariff, day.price])
    said = (
        "With less sun than the lower threshold the price is the import price, and with more than the upper "
        "one the export price. Between them, it makes the members use just what there is."
    )
    plots = [plot(power, "", "kW", hovermode="x"), plot(prices, "", f"{money} per kWh", hovermode="x")]
    return Section(f"The price on {day.day.date}", [said], plots=plots)
