"""A member's reach is the power that they could credibly draw or feed in, by ratings and by history.

History counts only as far as the connection meter bears it out. An asset's own meter is billed to nobody, so
its owner can make it say anything.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from commonwatt.assets.equipment import Equipment
from commonwatt.community.members import Member
from commonwatt.forecasting.standard import HOUSEHOLD
from commonwatt.schema import Floats

# Any home is believed to be able to draw this much, and to feed in this much from a balcony's panels.
HOME_KW, BALCONY_KW = 5.0, 1.0
# A member of whom nothing is known is believed up to a small business's connection, of three times 35 A.
NEWCOMER_KW = 24.0
# Panels or a turbine with no `peak_kw` are believed up to the size of a large roof.
UNRATED_KW = 10.0
# A member may go this far beyond their own peak, as when the price is low.
BEYOND_HISTORY = 1.5
# Equipment may go this far beyond its rating, as panels do in cold and bright weather.
BEYOND_RATING = 1.2
# The highest of this many readings does not count as a peak, so that one glitch does not make a history.
READINGS_PER_GLITCH = 1000


class Peaks(NamedTuple):
    """Peaks are the greatest powers that a connection has shown, each zero or more."""

    used_kw: float = 0.0
    """What was drawn, and what the listed panels and turbines made besides."""
    unlisted_kw: float = 0.0
    """What was fed in beyond what those made."""
    fed_in_kw: float = 0.0
    is_measured: bool = True
    """Whether the connection has given any reading."""

    @classmethod
    def of(cls, net_kw: Floats, made_kw: Floats | float) -> "Peaks":
        """Find them in a connection's power, which is NaN where it was not measured."""
        is_measured = not np.isnan(net_kw).all()
        return cls(_peak(net_kw + made_kw), _peak(-net_kw - made_kw), _peak(-net_kw), is_measured)


class Reach(NamedTuple):
    """This is the most that is believed of a member. Each is zero or more."""

    use_kw: float
    """Of the household and its loads together."""
    feed_in_kw: float
    """Of the household, apart from its listed panels and turbines."""
    assets_kw: Mapping[str, float]
    """By asset, in either direction."""


def reach_of(member: Member, peaks: Peaks) -> Reach:
    """A stated limit of the connection is believed, and stands in place of the ratings behind it."""
    plants = {a.id: _plant_kw(a, peaks) for a in member.assets if a.is_weather_driven}
    profile_kw = member.kwh_per_day * float(HOUSEHOLD.max() / HOUSEHOLD.sum())
    use_kw = max(
        HOME_KW, BEYOND_HISTORY * max(peaks.used_kw, profile_kw), member.bid[0].kw if member.bid else 0
    )
    if (
        limit_kw := member.meter_max_kw if member.import_limit_kw is None else member.import_limit_kw
    ) is None:
        use_kw += sum(asset.most_demand_kw(BEYOND_HISTORY) for asset in member.assets)
        if not (peaks.is_measured or "kwh_per_day" in member.model_fields_set):
            use_kw = max(use_kw, NEWCOMER_KW)
    else:
        use_kw = max(use_kw, limit_kw + sum(plants.values()))
    discharge_kw = sum(asset.most_discharge_kw for asset in member.assets)
    feed_in_kw = max(BALCONY_KW, BEYOND_HISTORY * peaks.unlisted_kw) + discharge_kw
    assets_kw = {asset.id: rated_kw(asset) or use_kw for asset in member.assets} | plants
    return Reach(use_kw, max(feed_in_kw, member.export_limit_kw or 0.0), assets_kw)


def rated_kw(asset: Equipment) -> float | None:
    """Return the most that an asset is believed to do by its rating, if it has one."""
    return BEYOND_RATING * asset.rated_kw or None


def within_rating(asset: Equipment, kw: Floats) -> Floats:
    """Return what an asset's meter or forecast says, as far as its rating allows."""
    most_kw = rated_kw(asset) or np.inf
    return kw.clip(-most_kw, most_kw)


def _plant_kw(plant: Equipment, peaks: Peaks) -> float:
    if rating_kw := rated_kw(plant):
        return max(rating_kw, peaks.fed_in_kw)
    return max(UNRATED_KW, BEYOND_HISTORY * (peaks.fed_in_kw + peaks.used_kw))


def _peak(kw: Floats) -> float:
    known = np.sort(kw[~np.isnan(kw)])
    return max(float(known[-1 - len(known) // READINGS_PER_GLITCH]), 0.0) if len(known) else 0.0
