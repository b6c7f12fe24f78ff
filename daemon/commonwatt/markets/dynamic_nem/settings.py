"""These are the keys under `mechanism` for dynamic net metering."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from commonwatt.arrays import first_known
from commonwatt.community.members import Limit, Member
from commonwatt.metering.facts import Facts
from commonwatt.metering.readings import MOST_KW
from commonwatt.schema import Elasticity, Floats, Frozen, Id, NonNegative


class DefaultEnvelope(Frozen):
    """These limits hold for a member with none of their own, where no `envelope` message covers a slot."""

    import_limit_kw: NonNegative | None = None
    """The most that a connection may draw."""
    export_limit_kw: NonNegative | None = None
    """The most that a connection may feed in."""


class NemSettings(Frozen):
    elasticity: Elasticity = -0.3
    """How demand with no bid and no elasticity of its own answers: 10 % cheaper is 3 % more, at -0.3."""
    envelope: DefaultEnvelope = Field(default_factory=DefaultEnvelope)
    """The limits that hold by default."""
    breach_tolerance_kw: NonNegative = 0.1
    """A quarter-hour's mean power is listed as a breach when it is more than this beyond the envelope."""
    price_notice_seconds: Annotated[NonNegative, Field(ge=10, le=600)] = 60.0
    """How long before each quarter-hour its binding price is published."""
    shares: dict[Id, dict[Id, NonNegative]] = {}
    """For each plant under `supply`, the shares by member, at any scale. Equal if left out."""

    def envelope_of(self, facts: Facts, member: Member, limit: Limit) -> Floats | None:
        """A message holds for the slots that it covers, and no longer."""
        fixed = getattr(member, limit)
        fixed = getattr(self.envelope, limit) if fixed is None else fixed
        received = facts.envelopes.get(limit, {}).get(member.id)
        if received is None:
            return None if fixed is None else np.full(facts.day.slots, fixed)
        return first_known(received, MOST_KW if fixed is None else fixed)

    def shares_in(self, plant: str, members: Sequence[Member]) -> Floats:
        """Return shares that add up to 1.

        The share of someone who is no member on the day goes to the other owners.
        """
        shares = np.array([self.shares.get(plant, {}).get(member.id, 0.0) for member in members])
        return shares / float(shares.sum()) if shares.any() else np.full(len(members), 1 / len(members))
