"""A member's devices use topics outside `commonwatt/`, which the access rules must allow."""

from datetime import date
from typing import NamedTuple

from commonwatt.community.members import Member
from commonwatt_adapters.broker.discovery import discovery
from commonwatt_adapters.configuration.gateways import DeviceSettings


class Access(NamedTuple):
    writes: list[str]
    reads: list[str]


def foreign_access(config: DeviceSettings, member: Member, day: date) -> Access:
    """Return the topics of a member's devices on a day, as a meter can pass from one member to the next."""
    if not member.belongs_on(day):
        return Access([], sorted(discovery(config, member)))
    assets = {asset.id for asset in member.on(day).assets}
    meters = {meter for name in (member.id, *assets) for meter in config.meters_of(name, day)}
    gateways = [gateway for gateway in config.gateways if gateway.meter in meters]
    writes = {topic for gateway in gateways for topic in gateway.topics}
    writes |= {feed.topic for feed in config.feeds if feed.asset in assets}
    reads = {gateway.keepalive_topic for gateway in gateways if gateway.keepalive_topic}
    reads |= {each.topic for each in config.setpoints if each.enabled and each.asset in assets}
    return Access(sorted(writes), sorted({*reads, *discovery(config, member)}))
