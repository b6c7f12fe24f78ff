"""The days of a coupon study come from a community's own readings or from a test system."""

from collections.abc import Sequence

import numpy as np

from commonwatt.calendar import Day
from commonwatt.community.community import Community
from commonwatt.forecasting.average import HISTORY_DAYS
from commonwatt.forecasting.foresight import forecast, foreseen
from commonwatt.markets.coupon import CouponMarket
from commonwatt.markets.coupon.day_ahead import terms_of
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.schema import Floats
from commonwatt.settings import Settings
from commonwatt_adapters.simulation.recorded import Recorded
from commonwatt_adapters.sources.files.systems.rts_gmlc import RtsGmlc
from commonwatt_adapters.studies.coupon.computation import StudyDay


def community_days(
    settings: Settings, market: CouponMarket, recorded: Recorded, days: Sequence[Facts]
) -> list[StudyDay]:
    """Return the recorded days, each with a forecast made from the days before its gate."""
    calendar, studied = settings.calendar, []
    first = calendar.after(days[0].day, -HISTORY_DAYS).date
    known = [recorded.facts(day) for day in calendar.days(first, days[-1].day.date)]
    for facts in days:
        earlier = [each for each in known if each.day.date < facts.day.date][-HISTORY_DAYS:]
        gate = calendar.after(facts.day, -1).at(settings.timetable.plan_at)
        cases = (market.case_for(outlook) for outlook in (forecast(facts, earlier, gate), foreseen(facts)))
        studied.append(StudyDay(next(cases), next(cases), facts.export_price))
    return studied


def system_days(
    community: Community, market: CouponMarket, system: RtsGmlc, days: Sequence[Day]
) -> list[StudyDay]:
    """Return a test system's days, which have no clock change, under the configured tariff and terms."""

    def with_terms(case: CommitmentCase, day: Day) -> CommitmentCase:
        def by_slot(prices: Floats) -> Floats:
            means: Floats = prices.reshape(case.slots, -1).mean(axis=1)
            return means

        retail_price = by_slot(community.tariff_on(day.date).import_prices(day, {}))
        terms = terms_of(market, retail_price, case.whole(case.baseline_kw), case.whole(market.elasticity))
        return case.model_copy(
            update={**terms, "fees": by_slot(market.fees.on(day)), "coupon_value": market.coupon_value}
        )

    return [
        StudyDay(
            with_terms(system.forecast(day.date), day),
            with_terms(system.actual(day.date), day),
            np.array(0.0),
        )
        for day in days
    ]
