"""A meter is silent if it is expected to report and has stopped."""

from collections import defaultdict

from commonwatt.community.meters import meter_spans
from commonwatt.operations.ports import Ledger
from commonwatt.settings import Settings


def silent_meters(settings: Settings, ledger: Ledger, now: int) -> tuple[str, ...]:
    """Return the meters with no recent reading. One that is billed must have given energy.

    An asset or a plant is expected to report only if the configuration names its meter, and no meter is
    outside its dates.
    """
    today, usual_minutes = settings.calendar.day_at(now).date, settings.timetable.max_age_minutes
    members = settings.members_on(today)
    billed = [*members, *(plant for plant in settings.supply if plant.meter)]
    assets = [asset for member in members for asset in member.assets if asset.meter]
    silent: set[str] = set()
    for owners, heard_since in ((billed, ledger.counted_since), (assets, ledger.heard_since)):
        by_age = defaultdict(list)
        for owner in owners:
            for meter, first, last in meter_spans(owner):
                if first <= today <= last:
                    by_age[owner.max_age_minutes or usual_minutes].append(meter)
        for minutes, meters in by_age.items():
            silent |= set(meters) - heard_since(meters, now - round(60 * minutes))
    return tuple(sorted(silent))
