"""Whose a meter is on a day."""

from collections import defaultdict
from functools import cached_property

from commonwatt.calendar import Day
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.metering.spikes import Owner


class MeterOwners:
    def __init__(self, community: Community) -> None:
        self._community = community

    def user(self, meter: str, day: Day) -> Member | None:
        """Return the member whose connection the meter measures on that day."""
        users = self._users.get(meter, ())
        return next((m for m in users if m.belongs_on(day.date) and m.meter_on(day.date) == meter), None)

    def on(self, meter: str, day: Day) -> Owner | None:
        """Return that member, or else the member, asset or plant that has the meter after all moves."""
        return self.user(meter, day) or self._owners.get(meter)

    @cached_property
    def _users(self) -> dict[str, list[Member]]:
        users = defaultdict(list)
        for member in self._community.members:
            for meter, _, _ in member.tenancies():
                users[meter].append(member)
        return users

    @cached_property
    def _owners(self) -> dict[str, Owner]:
        return {meter: self._community.by_id[name] for name, meter in self._community.meters.items()}
