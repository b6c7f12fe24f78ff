"""This module puts the study of dynamic net metering into words and tables."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

import numpy as np

from commonwatt.calendar import Month
from commonwatt.community.community import Community
from commonwatt_adapters.studies.dynamic_nem import plots
from commonwatt_adapters.studies.dynamic_nem.computation import MeteringScheme, NetMeteringDay, SchemeTotals
from commonwatt_adapters.studies.dynamic_nem.plots import NAMES
from commonwatt_adapters.studies.report import (
    Comparison,
    Section,
    json_header,
    number,
)

Schemes = Mapping[MeteringScheme, SchemeTotals]

METHOD = (
    "Each day is known in advance, and members answer prices exactly as configured: that is an assumption, "
    "and no measurement. Welfare is what the energy is worth to those who use it, less the grid's bill."
)
LEGEND = (
    "Passive members take every kWh to cost the import price. Active ones use more while they would "
    "otherwise feed in. Netted afterwards, they do the same but share one grid bill. With the dynamic price "
    "they also answer their neighbours' sun."
)


def comparison(community: Community, days: Sequence[NetMeteringDay], notes: list[str]) -> Comparison:
    money, first, last = community.currency.code, days[0].day.date, days[-1].day.date
    whole = _sum_by_scheme(day.schemes for day in days)
    by_month = groupby(days, lambda each: str(Month.of(each.day.date)))
    months = {month: _sum_by_scheme(day.schemes for day in some) for month, some in by_month}
    swept = [day for day in days if day.swept]
    sweep = {kw: _sum_by_scheme(day.swept[kw] for day in swept) for kw in (swept[0].swept if swept else ())}
    gains: dict[str, float] = {}
    for day in days:
        gains |= {member: gains.get(member, 0.0) + gain for member, gain in day.gain.items()}
    if community.stores:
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
            **json_header(first, last, money),
            "schemes": _json(whole),
            "months": {month: _json(schemes) for month, schemes in months.items()},
            "envelopes": [{"kw": kw, "schemes": _json(schemes)} for kw, schemes in sweep.items()],
            "surplus_gain": gains,
        },
    )


def _sum_by_scheme(parts: Iterable[Schemes]) -> Schemes:
    parts = list(parts)
    return {scheme: SchemeTotals.total(part[scheme] for part in parts) for scheme in NAMES}


def _json(schemes: Schemes) -> dict[MeteringScheme, dict[str, float]]:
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
    return Section(
        "By month",
        ["The gain in welfare over passive members."],
        [["Month", *map(NAMES.__getitem__, gains)], *rows],
        [plots.gains_by_month(list(months), gains)],
    )


def _sweep(sweep: Mapping[float, Schemes], days: int) -> Section:
    base = sweep[min(sweep)]["passive"]
    gains = {scheme: [_gain(each[scheme], base) for each in sweep.values()] for scheme in NAMES}
    rows = zip(
        map("{:g}".format, sweep), *([f"{g:.2%}" for g in some] for some in gains.values()), strict=True
    )
    said = (
        f"Every member may draw and feed in so much, on {days} of the days. Welfare is shown as the gain "
        f"over passive members within {min(sweep):g} kW."
    )
    return Section(
        "Wider envelopes",
        [said],
        [["Envelope, kW", *NAMES.values()], *rows],
        [plots.gains_by_envelope(list(sweep), gains)],
    )


def _members(gains: Mapping[str, float], money: str) -> Section:
    return Section(
        "Who gains what",
        ["Each member's surplus under the dynamic price, beyond the best that they could do alone."],
        [["Member", "Better off by"], *([member, number(gain)] for member, gain in gains.items())],
        [plots.gains_by_member(gains, money)],
    )


def _slots_between(day: NetMeteringDay) -> int:
    return int(np.count_nonzero((day.tariff[1] < day.price) & (day.price < day.tariff[0])))


def _price(day: NetMeteringDay, money: str) -> Section:
    said = (
        "With less sun than the lower threshold the price is the import price, and with more than the upper "
        "one the export price. Between them, it makes the members use just what there is."
    )
    return Section(f"The price on {day.day.date}", [said], plots=plots.price_and_thresholds(day, money))
