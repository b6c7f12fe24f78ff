"""The study of coupons, set up from a configuration and a meter file or a test system."""

from typing import cast
from zoneinfo import ZoneInfo

from commonwatt.assets.settings import Renewable
from commonwatt.calendar import Calendar, Day
from commonwatt.executor import Executor
from commonwatt.markets.coupon import CouponMarket
from commonwatt.markets.coupon.results import Results
from commonwatt.markets.coupon.study import SCHEMES, study
from commonwatt.schema import Refused
from commonwatt.words import some_of
from commonwatt_adapters.cli.compare.options import CompareOptions, days_in_file, span, study_limits
from commonwatt_adapters.cli.screen import with_progress
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.simulation.coupon_days import own_days, system_days
from commonwatt_adapters.sources.files.systems.rts_gmlc import RtsGmlc
from commonwatt_adapters.studies.coupon import compared
from commonwatt_adapters.studies.report import Comparison


def compare(config: Config, wishes: CompareOptions, executor: Executor) -> Comparison:
    wishes.sweep_only("coupon")
    market = cast(CouponMarket, config.mechanism)
    if wishes.file.is_dir():
        system, name = RtsGmlc(wishes.file), "RTS-GMLC"
        days, kinds = _system_days(system, wishes), dict(system.kinds)
        studied = system_days(config, market, system, days)
        notes = ["RTS-GMLC is a test system (Barrows et al., 2019), whose costs are in US dollars."]
    else:
        file, facts, notes = days_in_file(config, wishes)
        name, days, studied = (
            config.community.id,
            [each.day for each in facts],
            own_days(config, market, file, facts),
        )
        kinds = {plant.id: plant.kind for plant in config.supply if isinstance(plant, Renewable)}
        if unread := [plant for plant in kinds if not any(f.energy.of([plant]).quality.any() for f in facts)]:
            notes.append(f"The file has no readings of {some_of(unread)}, which counts as making nothing.")
    living = study(studied, study_limits(config), market.lookahead_slots, executor)
    lived = list(with_progress(living, "Planning and dispatching", len(studied)))
    results = {scheme: Results(scheme, [day[scheme] for day in lived], kinds) for scheme in SCHEMES}
    return compared(name, days, results, config.currency, notes)


def _system_days(system: RtsGmlc, wishes: CompareOptions) -> list[Day]:
    first, last = span(min(system.days), max(system.days), wishes)
    if last < first:
        raise Refused(f"--to is {last}, before --from ({first})")
    days = Calendar(ZoneInfo("UTC")).days(first, last)
    for day in days:
        if day.date not in system.days:
            raise Refused(f"{wishes.file} has no data for {day.date}; choose other days with --from and --to")
    return days
