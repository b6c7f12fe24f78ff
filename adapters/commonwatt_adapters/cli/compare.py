"""`commonwatt compare`."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from commonwatt.community.assets import Renewable
from commonwatt.community.calendar import Calendar, Day
from commonwatt.markets.coupon import CouponMarket
from commonwatt.markets.coupon.results import Results
from commonwatt.markets.coupon.study import SCHEMES
from commonwatt.markets.coupon.study import study as coupon_study
from commonwatt.markets.directrix import DirectrixMarket, SharingMarket
from commonwatt.markets.directrix.study import Sweep
from commonwatt.markets.directrix.study import study as directrix_study
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.outcome import Limits
from commonwatt.schema import Refused
from commonwatt.spread import Spread
from commonwatt_adapters.cli.inputs import recorded
from commonwatt_adapters.cli.screen import (
    count,
    heading,
    print_json,
    print_table,
    say,
    some_of,
    with_progress,
)
from commonwatt_adapters.comparison import coupon, directrix
from commonwatt_adapters.comparison.report import Comparison, as_html
from commonwatt_adapters.config import Config
from commonwatt_adapters.files.rts_gmlc import RtsGmlc
from commonwatt_adapters.simulation.coupon_days import own_days, system_days
from commonwatt_adapters.simulation.recorded import Recorded
from commonwatt_adapters.workers import workers

DAYS = 7
# Times the configured terms. From the defaults, both axes run from 0.01 to 0.08, as in Liu et al. (2025).
INCENTIVES, GAMMAS = (0.5, 1, 2, 3, 4), (0.25, 0.5, 1, 1.5, 2)


@dataclass(frozen=True)
class Wishes:
    file: Path
    stamps: str
    minutes: int | None
    first: date | None
    last: date | None
    incentives: str | None
    gammas: str | None
    sweep_days: int
    report: Path


def show_comparison(config: Config, wishes: Wishes, *, as_json: bool) -> None:
    _require_a_place(wishes.report)
    with workers(config.workers) as spread:
        if isinstance(config.mechanism, CouponMarket):
            comparison = _coupons(config, config.mechanism, wishes, spread)
        else:
            comparison = _directrix(config, wishes, spread)
    wishes.report.write_text(as_html(comparison), encoding="utf-8")
    if as_json:
        print_json({**comparison.figures, "notes": comparison.sentences, "report": str(wishes.report)})
    else:
        _print(comparison, wishes.report)


def _directrix(config: Config, wishes: Wishes, spread: Spread) -> Comparison:
    market, notes = _market(config)
    sweep = Sweep(
        _axis("--incentives", wishes.incentives, market.incentive_per_kwh or 0.02, INCENTIVES),
        _axis("--gammas", wishes.gammas, market.gamma, GAMMAS),
        wishes.sweep_days,
    )
    _, days, about = _own_days(config, wishes)
    found = directrix_study(market, days, sweep, _limits(config), spread, with_progress)
    return directrix.compared(config, found, notes + about)


def _coupons(config: Config, market: CouponMarket, wishes: Wishes, spread: Spread) -> Comparison:
    if wishes.incentives or wishes.gammas:
        raise Refused(
            "--incentives and --gammas are for the directrix programme, and this is a coupon market"
        )
    if wishes.file.is_dir():
        system, name = RtsGmlc(wishes.file), "RTS-GMLC"
        days, kinds = _system_days(system, wishes), dict(system.kinds)
        studied = system_days(config, market, system, days)
        notes = ["RTS-GMLC is a test system (Barrows et al., 2019), whose costs are in US dollars."]
    else:
        file, facts, notes = _own_days(config, wishes)
        name, days, studied = (
            config.community.id,
            [each.day for each in facts],
            own_days(config, market, file, facts),
        )
        kinds = {plant.id: plant.kind for plant in config.supply if isinstance(plant, Renewable)}
        if unread := [plant for plant in kinds if not any(f.energy.of([plant]).quality.any() for f in facts)]:
            notes.append(f"The file has no readings of {some_of(unread)}, which counts as making nothing.")
    living = coupon_study(studied, _limits(config), market.lookahead_slots, spread)
    lived = list(with_progress(living, "Planning and dispatching", len(studied)))
    results = {scheme: Results(scheme, [day[scheme] for day in lived], kinds) for scheme in SCHEMES}
    return coupon.compared(name, days, results, config.currency, notes)


def _limits(config: Config) -> Limits:
    """A study makes hundreds of plans, and the last hundredth of a proof can take longer than all of them."""
    quick = Limits(gap=0.001, time_limit_seconds=max(5, len(config.members) / 3))
    return config.solver if "solver" in config.model_fields_set else quick


def _own_days(config: Config, wishes: Wishes) -> tuple[Recorded, list[Facts], list[str]]:
    """The file, those of the days asked for that have readings, and notes on them."""
    file = recorded(config, wishes.file, wishes.stamps, wishes.minutes)
    days = [file.facts(day) for day in file.days(*_span(*file.whole_days(), wishes))]
    return file, [facts for facts in days if facts.connections.quality.any()], list(_about_the_data(days))


def _system_days(system: RtsGmlc, wishes: Wishes) -> list[Day]:
    first, last = _span(min(system.days), max(system.days), wishes)
    if last < first:
        raise Refused(f"--to is {last}, before --from ({first})")
    days = Calendar(ZoneInfo("UTC")).days(first, last)
    for day in days:
        if day.date not in system.days:
            raise Refused(f"{wishes.file} has no data for {day.date}; choose other days with --from and --to")
    return days


def _require_a_place(report: Path) -> None:
    """Before the long work. Only a page is ever replaced, so a slip cannot cost a configuration or a file."""
    if report.suffix.lower() not in (".html", ".htm") or report.is_dir():
        raise Refused(f"--report is {report}; name a file that ends in .html")
    if not report.parent.is_dir() or not os.access(report.parent, os.W_OK):
        raise Refused(f"--report is {report}, but {report.parent} is not a folder that can be written to")


def _market(config: Config) -> tuple[DirectrixMarket, list[str]]:
    market = config.mechanism
    if isinstance(market, SharingMarket):
        market = DirectrixMarket.model_validate(market.model_dump(exclude={"kind"}))
    if not isinstance(market, DirectrixMarket):
        raise Refused(f"mechanism.kind is {market.kind}; compare has no study of that market")
    notes = [f"The programme pays {market.incentive_per_kwh:g} per kWh, with a gamma of {market.gamma:g}."]
    if market.directrix is None:
        notes[0] += " The configuration has no directrix, so it is taken to ask for the same power all day."
        market = market.model_copy(update={"directrix": (1.0,) * 24})
    return market, notes


def _axis(flag: str, given: str | None, configured: float, factors: Sequence[float]) -> list[float]:
    if given is None:
        return [float(f"{configured * factor:.6g}") for factor in factors]
    try:
        values = sorted({float(part) for part in given.split(",")})
    except ValueError:
        values = []
    if not values or not all(math.isfinite(value) and 0 < value <= 1e6 for value in values):
        raise Refused(f"{flag} is {given!r}; write numbers above 0 with commas between, such as 0.02,0.04")
    return values


def _span(earliest: date, latest: date, wishes: Wishes) -> tuple[date, date]:
    """A week, unless both ends are given; with neither, the file's last."""
    week = timedelta(days=DAYS - 1)
    if wishes.first:
        return wishes.first, wishes.last or max(min(wishes.first, latest - week) + week, wishes.first)
    last = wishes.last or latest
    return min(max(last, earliest + week) - week, last), last


def _about_the_data(days: Sequence[Facts]) -> Iterator[str]:
    if empty := [str(facts.day.date) for facts in days if not facts.connections.quality.any()]:
        yield f"Left out, for want of readings: {some_of(empty)}."
    meters = [facts.connections for facts in days if facts.connections.quality.any()]
    if gaps := sum(int((each.quality <= Quality.PARTIAL).sum()) for each in meters):
        yield f"Readings are missing for {count(gaps, 'quarter-hour')} of members, which count as no energy."
    if any((each.quality == Quality.SPREAD).any() for each in meters):
        yield "Readings longer than an hour are spread evenly, which hides when energy was used."
    tariffs = [facts.community.tariff_on(facts.day.date) for facts in days]
    if any(tariff.import_price.feed or tariff.export_price.feed for tariff in tariffs):
        yield "A meter file has no price feed, so the tariff's own prices are used."


def _print(comparison: Comparison, report: Path) -> None:
    say(comparison.title)
    for sentence in comparison.sentences:
        say(sentence)
    for section in comparison.sections:
        if section.table:
            heading(section.title)
            for sentence in section.sentences:
                say(sentence)
            print_table(section.table)
    print(f"\nThe report, with plots, is in {report}")
