"""Long readings are given a shape. Spread evenly, a day's solar yield would shine at midnight."""

from dataclasses import replace

import numpy as np

from commonwatt.assets.solar.state import daylight
from commonwatt.community.members import Member
from commonwatt.forecasting.standard import household_kw
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.schema import Flags, Floats, Integers


def shaped(facts: Facts) -> Facts:
    """Within a long reading, a member's import follows the standard profile, and solar export the sun."""
    energy = facts.energy
    rows = np.flatnonzero((energy.quality == Quality.SPREAD).any(axis=1))
    if not len(rows):
        return facts
    spread, owners = (
        energy.quality[rows] == Quality.SPREAD,
        [facts.community.by_id[energy.ids[n]] for n in rows],
    )
    members = np.array([isinstance(owner, Member) for owner in owners])[:, None]
    sunlit = np.array([isinstance(owner, Member) or owner.follows_sun for owner in owners])[:, None]
    drawn, fed_in = energy.import_mwh.copy(), energy.export_mwh.copy()
    drawn[rows] = _reshaped(drawn[rows], spread & members, household_kw(facts.day, 1.0))
    # The trace keeps the energy of a reading that lies wholly in the dark.
    fed_in[rows] = _reshaped(fed_in[rows], spread & sunlit, daylight(facts.day) + 1e-12)
    return replace(facts, energy=replace(energy, import_mwh=drawn, export_mwh=fed_in))


def _reshaped(mwh: Integers, where: Flags, shape: Floats) -> Integers:
    """Each reading keeps its energy. Its slots are those in a row that are equal but for rounding."""
    continues = np.zeros_like(where)
    continues[:, 1:] = where[:, :-1] & (np.abs(np.diff(mwh)) <= 1)
    reading = np.cumsum(~continues[where]) - 1
    weights = np.broadcast_to(shape, mwh.shape)[where]
    result = mwh.copy()
    result[where] = np.rint(
        weights * (np.bincount(reading, mwh[where]) / np.bincount(reading, weights))[reading]
    )
    return result
