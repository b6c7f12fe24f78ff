"""The coupon study runs on a meter file, or on the folder of a test system."""

from typing import cast
from zoneinfo import ZoneInfo

from commonwatt.calendar import Calendar, Day
from commonwatt.markets.coupon import CouponMarket
from commonwatt.schema import Refused
from commonwatt.words import some_of
from commonwatt_adapters.sources.files.systems.rts_gmlc import RtsGmlc
from commonwatt_adapters.studies.coupon.computation import SCHEMES, simulate
from commonwatt_adapters.studies.coupon.inputs import community_days, system_days
from commonwatt_adapters.studies.coupon.results import SchemeResults
from commonwatt_adapters.studies.coupon.tables import comparison
from commonwatt_adapters.studies.inputs import CompareOptions, StudyContext
from commonwatt_adapters.studies.report import Comparison


def compare_coupons(context: StudyContext) -> Comparison:
    context.refuse_sweeps_except()
    config, market = context.config, cast(CouponMarket, context.config.mechanism)
    if context.options.file.is_dir():
        system, name = RtsGmlc(context.options.file), "RTS-GMLC"
        days, kinds = _requested_days(system, context.options), dict(system.kinds)
        cases = system_days(config, market, system, days)
        notes = ["RTS-GMLC is a test system (Barrows et al., 2019), whose costs are in US dollars."]
    else:
        file, facts, notes = context.recorded_days()
        name, days = config.community.id, [each.day for each in facts]
        cases = community_days(config, market, file, facts)
        kinds = {plant.id: plant.kind for plant in config.supply if plant.is_weather_driven}
        if unread := [plant for plant in kinds if not any(f.energy.of([plant]).quality.any() for f in facts)]:
            notes.append(f"The file has no readings of {some_of(unread)}, which counts as making nothing.")
    simulation = simulate(cases, context.limits, market.lookahead_slots, context.executor)
    simulated = list(context.progress(simulation, "Planning and dispatching", len(cases)))
    results = {scheme: SchemeResults(scheme, [day[scheme] for day in simulated], kinds) for scheme in SCHEMES}
    return comparison(name, days, results, config.currency, notes)


def _requested_days(system: RtsGmlc, options: CompareOptions) -> list[Day]:
    first, last = options.date_range(min(system.days), max(system.days))
    if last < first:
        raise Refused(f"--to is {last}, before --from ({first})")
    days = Calendar(ZoneInfo("UTC")).days(first, last)
    for day in days:
        if day.date not in system.days:
            raise Refused(
                f"{options.file} has no data for {day.date}; choose other days with --from and --to"
            )
    return days
