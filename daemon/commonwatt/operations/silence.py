"""Which meters have stopped reporting."""

from collections import defaultdict

from commonwatt.community.members import Member
from commonwatt.operations.ports import Ledger
from commonwatt.settings import Settings


def silent_meters(settings: Settings, ledger: Ledger, now: int) -> tuple[str, ...]:
    """Return the meters with no recent reading. One that is billed must have given energy.

    An asset or a plant is expected to report only if the configuration names its meter.
    """
    today = settings.calendar.day_at(now).date
    alike, meters, members = defaultdict(list), settings.meters_on(today), settings.members_on(today)
    assets = [asset for member in members for asset in member.assets]
    for owners, is_billed in (((*members, *settings.supply), True), (assets, False)):
        for owner in owners:
            if isinstance(owner, Member) or owner.meter:
                minutes = owner.max_age_minutes or settings.timetable.max_age_minutes
                alike[round(60 * minutes), is_billed].append(meters[owner.id])
    silent: set[str] = set()
    for (age, is_billed), some in alike.items():
        heard = ledger.counted_since if is_billed else ledger.heard_since
        silent |= set(some) - heard(some, now - age)
    return tuple(sorted(silent))
