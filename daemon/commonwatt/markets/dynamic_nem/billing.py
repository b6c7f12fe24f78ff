"""Members pay the price times their net energy (eq. 14), and share whatever that leaves over.

People do not answer a price exactly, so those payments miss the grid bill. The `balancing` line divides the
difference in each slot, which leaves the operator at zero. It falls first on those who left their own bid or
forecast, and the rest goes by metered energy. A breach is reported, not fined.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from commonwatt.calendar import SLOT_HOURS, Day
from commonwatt.community.members import LIMITS, Member
from commonwatt.forecasting.forecast import forecast_kw
from commonwatt.forecasting.left_alone import left_alone_kw
from commonwatt.markets.dynamic_nem.clearing import BoundedDemand
from commonwatt.markets.dynamic_nem.demand import Demand
from commonwatt.markets.dynamic_nem.deviations import deviations
from commonwatt.markets.dynamic_nem.live_day import case_of
from commonwatt.markets.dynamic_nem.refunds import price_refunds
from commonwatt.markets.dynamic_nem.settings import NemSettings
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.rules import Rules
from commonwatt.schema import Floats
from commonwatt.settlement.accounts import Account, by_member
from commonwatt.tariffs.netting import faced_price, net_bills

SPELLS_LISTED = 4


LEFT_A_CLAIM = "Where your meter differed from your own bid or forecast, the balancing fell on you first."
MOVED_THE_PRICE = (
    "A bid or forecast of yours that your meter did not bear out moved the price. "
    "You pay back what that cost the other members."
)
# Less money than this in a day is worth no remark.
NOTABLE = 0.005


class BilledSlots(NamedTuple):
    shared_kwh: Floats
    """By member and slot, as are the next three."""
    metered_kwh: Floats
    off_claim_kwh: Floats
    """How far members left their bids and forecasts, in the direction that cost the community money."""
    refunds: Floats
    price: Floats
    balancing_per_kwh: Floats
    balancing_per_off_claim_kwh: Floats
    grid_bill: Floats


def _slots(settings: NemSettings, facts: Facts) -> BilledSlots:
    meters, shared_kwh = facts.connections, np.zeros(facts.connections.quality.shape)
    for plant in facts.supply:
        shared_kwh += np.outer(
            settings.shares_in(plant.id, facts.members), facts.energy.of([plant.id]).net_kwh
        )
    grid_kwh = (meters.net_kwh + shared_kwh).sum(axis=0).round(9)
    grid_bill = net_bills(grid_kwh, facts.import_price, facts.export_price)
    price, metered_kwh = _prices(facts, grid_kwh), meters.import_kwh + meters.export_kwh + abs(shared_kwh)
    left_over = grid_bill - price * grid_kwh
    off_kwh = refunds = np.zeros_like(metered_kwh)
    per_off_kwh = np.zeros_like(price)
    if facts.community.rules != Rules.FIRST and facts.fixed_prices:
        off = deviations(settings, facts, price)
        # Each kWh that the grid took or gave cost the same, and a member answers for as many as they caused.
        off_kwh = SLOT_HOURS * (off.kw * np.sign(grid_kwh)).clip(0) * (left_over > 0)
        per_off_kwh = left_over.clip(0) / np.maximum(np.maximum(off_kwh.sum(axis=0), abs(grid_kwh)), 1e-12)
        refunds = price_refunds(settings, facts, price, meters.net_kwh + shared_kwh, off)
    per_kwh = (left_over - per_off_kwh * off_kwh.sum(axis=0)) / np.maximum(metered_kwh.sum(axis=0), 1e-12)
    return BilledSlots(shared_kwh, metered_kwh, off_kwh, refunds, price, per_kwh, per_off_kwh, grid_bill)


def rates(settings: NemSettings, facts: Facts, member: Member) -> dict[str, Floats]:
    slots, row = _slots(settings, facts), facts.connections.ids.index(member.id)
    found = {"shared_solar_kwh": -slots.shared_kwh[row]} if facts.supply else {}
    found |= {"price": slots.price, "balancing_per_kwh": slots.balancing_per_kwh}
    if slots.off_claim_kwh[row].any():
        found["off_claim_kwh"] = slots.off_claim_kwh[row]
        found["balancing_per_off_claim_kwh"] = slots.balancing_per_off_claim_kwh
    return found | ({"price_refund": slots.refunds[row]} if slots.refunds[row].any() else {})


def settle(settings: NemSettings, facts: Facts) -> Account:
    meters, buy, sell = facts.connections, facts.import_price, facts.export_price
    shared_kwh, metered_kwh, off_kwh, refunds, price, per_kwh, per_off_kwh, grid_bill = _slots(
        settings, facts
    )
    net_kwh, borne_first = meters.net_kwh + shared_kwh, off_kwh @ per_off_kwh
    lines = {"energy": meters.net_kwh @ price}
    lines |= {"shared_solar": shared_kwh @ price} if facts.supply else {}
    lines["balancing"] = metered_kwh @ per_kwh + borne_first
    lines |= {"price_refund": refunds.sum(axis=1)} if refunds.any() else {}

    utility, surplus_alone = _welfare(settings, facts, net_kwh, price)
    surplus = utility - sum(lines.values())
    beyond_kw = _beyond_envelopes(settings, facts)
    figures = {
        "cost_alone": net_bills(net_kwh, buy, sell).sum(axis=1),
        "surplus": surplus,
        "surplus_alone": surplus_alone,
        "surplus_gain": surplus - surplus_alone,
        "breach_slots": (beyond_kw > 0).sum(axis=(0, 2)),
        "breach_kwh": SLOT_HOURS * beyond_kw.sum(axis=(0, 2)),
    }
    remarks: dict[str, tuple[str, ...]] = {}
    for row in np.flatnonzero(beyond_kw.any(axis=(0, 2))):
        remarks[meters.ids[row]] = tuple(_breaches(facts.day, beyond_kw[:, row]))
    for paid, remark in ((borne_first, LEFT_A_CLAIM), (refunds.clip(0).sum(axis=1), MOVED_THE_PRICE)):
        for row in np.flatnonzero(paid > NOTABLE):
            remarks[meters.ids[row]] = (*remarks.get(meters.ids[row], ()), remark)
    return Account(
        lines=by_member(meters.ids, lines),
        costs={"grid_bill": float(grid_bill.sum())},
        figures=by_member(meters.ids, figures),
        remarks=remarks,
    )


def _prices(facts: Facts, grid_kwh: Floats) -> Floats:
    """A slot for which none was published has the price that the meters show the community faced."""
    price = faced_price(grid_kwh, facts.import_price, facts.export_price)
    price[list(facts.fixed_prices)] = list(facts.fixed_prices.values())
    return price


def _welfare(settings: NemSettings, facts: Facts, net_kwh: Floats, price: Floats) -> tuple[Floats, Floats]:
    """Return each member's utility, and their best surplus alone (Lemma 2), in the slots with a reading.

    What a meter shows is taken for its member's best answer to the price. So what the model cannot explain
    is demand that answers no price, in the community and alone.
    """
    usual_kw = forecast_kw(replace(facts, received_kw={}), left_alone_kw(facts))
    offer = BoundedDemand.of(Demand.of(case_of(settings, facts, usual_kw)))
    taken = offer.taken_at(price)
    unexplained_kw = net_kwh.T / SLOT_HOURS - offer.net_kw(taken)
    alone = offer.taken_alone(unexplained_kw)
    surplus_alone = offer.utility(alone) - offer.grid_bill(offer.net_kw(alone) + unexplained_kw)
    read = (facts.connections.quality != Quality.MISSING).T
    surplus_alone = np.where(read, surplus_alone, -offer.grid_bill(net_kwh.T / SLOT_HOURS))
    return SLOT_HOURS * (read * offer.utility(taken)).sum(axis=0), SLOT_HOURS * surplus_alone.sum(axis=0)


def _beyond_envelopes(settings: NemSettings, facts: Facts) -> Floats:
    """Return the excess by direction, member and slot.

    A reading of over an hour does not tell when a limit was passed.
    """
    meters = facts.connections
    net_kw = np.where(meters.quality == Quality.MEASURED, meters.net_kwh / SLOT_HOURS, 0.0)
    beyond_kw = np.zeros((len(LIMITS), *net_kw.shape))
    for beyond, limit, sign in zip(beyond_kw, LIMITS, (1, -1), strict=True):
        for row, member in enumerate(facts.members):
            if (most_kw := settings.envelope_of(facts, member, limit)) is not None:
                beyond[row] = sign * net_kw[row] - most_kw
    return np.where(beyond_kw.round(6) > settings.breach_tolerance_kw, beyond_kw, 0.0)


def _breaches(day: Day, beyond_kw: Floats) -> Iterator[str]:
    for direction, kw in zip(("Import", "Export"), beyond_kw, strict=True):
        edges = np.flatnonzero(np.diff(kw > 0, prepend=False, append=False)).tolist()
        clock = [f"{datetime.fromtimestamp(day.instant(slot), day.zone):%H:%M}" for slot in edges]
        if spells := [f"{start}-{end}" for start, end in zip(clock[::2], clock[1::2], strict=True)]:
            more = f" and {len(spells) - SPELLS_LISTED} more times" if len(spells) > SPELLS_LISTED else ""
            when = f"{day.date} at {', '.join(spells[:SPELLS_LISTED])}{more}"
            yield f"{direction} was up to {kw.max():.1f} kW beyond the envelope on {when}."
