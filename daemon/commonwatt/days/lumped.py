"""A large community's members with nothing to steer and no limit to keep are scheduled as one."""

from typing import Any

from commonwatt.by_id import SeriesTable, stacked
from commonwatt.days.expected import base_kw, expected_day
from commonwatt.days.tariff_costs import tariff_keys
from commonwatt.forecasting.outlook import Outlook
from commonwatt.optimisation.schedule.appraisal import Schedule
from commonwatt.optimisation.schedule.case import MemberCase

# Up to this many are listed in a case one by one, which is easier to read.
MOST_LISTED = 100


class Lumped:
    def __init__(self, outlook: Outlook) -> None:
        self._outlook, facts = outlook, outlook.facts
        plain = [
            m.id for m in facts.members if not m.assets and m.import_limit_kw is None is m.export_limit_kw
        ]
        ids = plain if len(plain) > MOST_LISTED else []
        forecast, metered = stacked(outlook.forecast_kw, ids, facts.day.slots), facts.energy.of(ids).net_kw
        self._kw, self._id = SeriesTable(ids, base_kw(forecast, metered, outlook.elapsed).round(6)), "others"
        while self._id in facts.community.by_id:
            self._id += "_"

    def expected_day(self) -> dict[str, Any]:
        """Return the keys of a `CommunityCase`, but for `mechanism`, with all of the tariff's costs."""
        keys = expected_day(self._outlook, without=self._kw) | tariff_keys(self._outlook)
        if self._kw:
            keys["members"] += (MemberCase(id=self._id, base_kw=self._kw.numbers.sum(axis=0)),)
        return keys

    def net_kw(self, schedule: Schedule) -> SeriesTable:
        """Return the power of every member, whether listed in the case or not."""
        listed = dict(zip(schedule.portfolio.member_ids, schedule.net_kw, strict=True))
        listed.pop(self._id, None)
        return self._kw.followed_by(listed)
