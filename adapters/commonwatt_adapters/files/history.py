"""Meter files into the ledger."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path

from commonwatt.community.calendar import iso
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.metering.readings import AHEAD_SECONDS, LONGEST_SECONDS, Readings, ends, news, readings
from commonwatt.schema import Refused
from commonwatt_adapters.files.meter_file import MeterHistory
from commonwatt_adapters.ledger.ledger import SqlLedger


def meters_by_name(community: Community) -> dict[str, str]:
    """A file may name a meter, or whom it belongs to."""
    return {meter: meter for meter in community.meter_ids} | community.meters


def by_meter(
    histories: Iterable[MeterHistory], community: Community, path: Path, now: float
) -> dict[str, Readings]:
    """`pv_kwh` is also the reading of a member's one solar asset."""
    meters, found = meters_by_name(community), {}
    for history in histories:
        place = f"{path}, line {history.first_line}"
        if history.name not in meters:
            nearest = "".join(f" (is it {name}?)" for name in get_close_matches(history.name, meters, 1, 0.8))
            advice = "add it, or import one member at a time with --member"
            raise Refused(f"{place}: the configuration has no member {history.name!r}{nearest}; {advice}")
        if history.seconds.max(initial=0) > LONGEST_SECONDS:
            raise Refused(f"{place}: {history.name} has an interval of more than two months")
        if (last := int((history.start + history.seconds).max(initial=0))) > now + AHEAD_SECONDS:
            raise Refused(f"{place}: {history.name} has readings up to {iso(last)}, which is in the future")
        span = history.start, history.seconds
        found[meters[history.name]] = readings(*span, history.import_mwh, history.export_mwh, from_file=True)
        owner = community.by_id.get(history.name)
        panels = [asset for asset in owner.assets if asset.kind == "pv"] if isinstance(owner, Member) else []
        if history.pv_mwh is not None and len(panels) == 1:
            found.setdefault(meters[panels[0].id], readings(*span, 0, history.pv_mwh.clip(0), from_file=True))
    return {meter: some for meter, some in found.items() if len(some)}


def import_readings(offered: Mapping[str, Readings], ledger: SqlLedger) -> int:
    """All or nothing. Returns how many readings were new or different."""
    new = {}
    for meter, some in offered.items():
        first, last = int(some["start"].min()), int(ends(some).max())
        new[meter] = news(ledger.readings([meter], first, last)[meter], some)
    ledger.take_in(new, packed=True)
    return sum(map(len, new.values()))
