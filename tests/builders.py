"""Small communities and days, for tests of the daemon's pure parts."""

from datetime import date

import numpy as np

from commonwatt.community.community import Community
from commonwatt.metering.energy import MWH_PER_KWH, Energy, Quality
from commonwatt.metering.facts import Facts


def description(**changes):
    return {
        "community": {"id": "elm", "timezone": "Europe/Vienna", "currency": "EUR"},
        "tariff": {"import_price": 0.30, "export_price": 0.05},
        "members": [{"id": "ash"}, {"id": "birch"}],
        **changes,
    }


def community(**changes):
    return Community.model_validate(description(**changes))


def facts(community, on=date(2025, 6, 4), kw=None, soc=None, stays=None, **more):
    """A day on which each id in `kw` was metered at that net power; NaN, or no entry, is no reading."""
    day = community.calendar.day(on)
    net = np.array([np.broadcast_to((kw or {}).get(name, np.nan), day.slots) for name in community.by_id])
    mwh = np.rint(np.nan_to_num(net) / 4 * MWH_PER_KWH).astype(np.int64)
    quality = np.where(np.isnan(net), Quality.MISSING, Quality.MEASURED).astype(np.uint8)
    unknown = {store.id: np.full(day.slots + 1, np.nan) for store in community.stores}
    return Facts(
        community=community,
        day=day,
        energy=Energy(tuple(community.by_id), mwh.clip(0), (-mwh).clip(0), quality),
        soc=unknown | (soc or {}),
        stays={store.id: () for store in community.stores if store.takes_sessions} | (stays or {}),
        **{"signals": {}, "received_kw": {}, "orders": {}, **more},
    )
