"""The sender of a false bid or forecast refunds what it cost the other members through the price.

The published price binds, so whoever gained by it keeps the gain. Whoever lost, and kept to any claim of
their own, gets back the difference from the price that would have cleared without the false one.
"""

from dataclasses import replace

import numpy as np

from commonwatt.arrays import zero_filled
from commonwatt.calendar import SLOT_HOURS
from commonwatt.forecasting.forecast import forecast_kw
from commonwatt.forecasting.left_alone import left_alone_kw
from commonwatt.forecasting.reach import rated_kw
from commonwatt.markets.dynamic_nem.clearing import community_price
from commonwatt.markets.dynamic_nem.demand import Demand
from commonwatt.markets.dynamic_nem.deviations import Deviations
from commonwatt.markets.dynamic_nem.live_day import case_of
from commonwatt.markets.dynamic_nem.ramps import Ramps
from commonwatt.markets.dynamic_nem.settings import NemSettings
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.schema import Flags, Floats

# A falsely claimed kWh costs at most this many import prices. At an elasticity of -0.3 it does about three in
# harm, but where demand hardly answers, one kWh can tip the price of a whole town.
MOST_PRICES = 5


def price_refunds(
    settings: NemSettings, facts: Facts, price: Floats, net_kwh: Floats, off: Deviations
) -> Floats:
    """Return money by member and slot, positive where it is paid. Each slot adds up to zero."""
    false_kw = off.false_kw * np.isin(np.arange(facts.day.slots), list(facts.fixed_prices))
    if not false_kw.any():
        return np.zeros_like(net_kwh)
    demand = _as_metered(settings, facts, false_kw)
    true_price = community_price(demand).round(6)
    error = price - true_price
    # A claim to draw more than one did raises the price, and a claim to draw less lowers it.
    liable_kw = np.where(false_kw * error < 0, false_kw, 0.0)
    net_kw = facts.connections.net_kwh / SLOT_HOURS
    claimed_price = community_price(_held(demand, liable_kw != 0, net_kw - liable_kw)).round(6)
    moved = np.clip(claimed_price - true_price, np.minimum(error, 0), np.maximum(error, 0))
    lost = (net_kwh * moved).clip(0) * off.were_small(net_kw)
    liable_kwh = SLOT_HOURS * abs(liable_kw)
    refunded = np.minimum(lost.sum(axis=0), MOST_PRICES * abs(facts.import_price) * liable_kwh.sum(axis=0))
    refunds: Floats = refunded * (_shares(liable_kwh) - _shares(lost))
    return refunds


def _as_metered(settings: NemSettings, facts: Facts, false_kw: Floats) -> Demand:
    """Return the day's demand as it would have been foreseen with the meters known and no false bid."""
    is_false = dict(zip(facts.connections.ids, false_kw != 0, strict=True))
    bids = {
        name: tuple(None if wrong else bid for bid, wrong in zip(curves, is_false[name], strict=True))
        for name, curves in facts.bids.items()
        if name in is_false
    }
    # An asset's meter is its owner's word. An absurd reading would add as much demand that answers the price.
    energy = facts.energy.copy()
    rows = {name: row for row, name in enumerate(energy.ids)}
    for member in facts.members:
        for asset in member.assets:
            is_absurd = abs(facts.energy.kw(asset.id)) > (rated_kw(asset) or np.inf)
            energy.quality[rows[asset.id], is_absurd | is_false[member.id]] = Quality.MISSING
    known = replace(facts, received_kw={}, bids=bids, energy=energy)
    stores = {store.id: zero_filled(energy.kw(store.id)) for store in facts.community.stores}
    return Demand.of(case_of(settings, known, forecast_kw(known, left_alone_kw(known)) | stores))


def _held(demand: Demand, where: Flags, net_kw: Floats) -> Demand:
    """Return the demand with these members and slots at this power, whatever the price."""
    is_free = ~where.T[:, demand.owner] | demand.is_shared
    return replace(
        demand,
        base_kw=np.where(where.T, net_kw.T, demand.base_kw),
        firm_kw=demand.firm_kw * is_free,
        ramps=Ramps(demand.ramps.top, demand.ramps.drop * is_free, demand.ramps.kw * is_free),
    )


def _shares(amounts: Floats) -> Floats:
    shares: Floats = amounts / np.maximum(amounts.sum(axis=0), 1e-300)
    return shares
