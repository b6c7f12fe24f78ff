"""Economic dispatch of one slot on the day's commitment: Hui et al. (2022), eq. 15-19."""

from dataclasses import replace

import numpy as np

from commonwatt.community.assets import RenewablePlant
from commonwatt.community.members import Member
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.coupon.baseline import forecast_net_kw, has_forecast
from commonwatt.markets.coupon.day_ahead import response_share
from commonwatt.markets.coupon.prices import CouponPlanned
from commonwatt.markets.market import Dispatch, Order
from commonwatt.optimisation.commitment import imbalance, renewables, thermal
from commonwatt.optimisation.commitment.balance import Bus, balance, offers
from commonwatt.optimisation.commitment.case import Renewable
from commonwatt.optimisation.commitment.offer import column
from commonwatt.optimisation.outcome import Outcome
from commonwatt.schema import Floats

# An error metered more than an hour ago says little about the slot under way.
RECENT_SLOTS = 4
# A plant within this fraction of its set-point is taken to be held there.
HELD = 0.02


class Dispatcher:
    def __init__(self, planned: CouponPlanned) -> None:
        self._case = case = planned.case
        self._parts = {part.id: part for part in case.members}
        self._response = response_share(planned)
        on = np.array([planned.plan.on[unit.id] for unit in case.generators], np.bool_)
        self._bus = offers(case, thermal.offer(case, on.reshape(-1, case.slots)))

    def __call__(self, outlook: Outlook) -> Dispatch:
        case, slot = self._case, min(outlook.elapsed, self._case.slots - 1)
        net_kw = {member.id: self._net_kw(outlook, member, slot) for member in outlook.facts.members}
        available = column([self._available_kw(outlook, plant, slot) for plant in case.renewables])

        bus = Bus(*(offer.in_slot(slot) for offer in self._bus))
        nothing = np.zeros((1, 1))
        bus = bus._replace(
            renewables=renewables.offer(case, available),
            demand=replace(bus.demand, lower=nothing, upper=nothing),  # The coupons are published.
        )
        need_kw = float(sum(net_kw.values()))
        found = balance(bus, np.array([need_kw]))

        orders = {
            unit.id: _order(kw, 0.0) for unit, kw in zip(case.generators, found.kw.thermal[:, 0], strict=True)
        }
        for plant, kw, most in zip(case.renewables, found.kw.renewables[:, 0], available[:, 0], strict=True):
            orders[plant.id] = _order(kw, most)
        shortfalls = imbalance.shortfalls(found.kw.imbalance.sum(axis=0), slot)
        return Dispatch(
            outcome=Outcome(
                status="degraded" if shortfalls else "optimal",
                objective=case.hours * found.hourly_cost,
                shortfalls=shortfalls,
            ),
            orders={name: order for name, order in orders.items() if name in outlook.facts.community.by_id},
            net_kw=net_kw,
            figures={
                "net_demand_kw": need_kw,
                "generation_kw": float(found.kw.thermal.sum() + found.kw.renewables.sum()),
                "grid_kw": float(found.kw.grid.sum()),
                "curtailed_kw": float((available - found.kw.renewables).sum()),
                "imbalance_kw": float(found.kw.imbalance.sum()),
                "marginal_price": float(found.price[0]),
            },
        )

    def _net_kw(self, outlook: Outlook, member: Member, slot: int) -> float:
        """The plan's expectation, moved by any newer forecast and then by the member's own latest error."""
        forecast, part = forecast_net_kw(outlook, member), self._parts.get(member.id)
        if part is None:
            net, drawn = forecast, forecast.clip(0)
        else:
            news = np.where(has_forecast(outlook.facts, member), forecast - part.forecast_kw, 0.0)
            net = part.baseline_kw - part.feed_in_kw + news
            drawn = np.where(news == 0, part.baseline_kw, net.clip(0))
        expected = net + drawn * self._response
        return float(expected[slot] + _latest(outlook.facts.energy.kw(member.id) - expected, slot))

    def _available_kw(self, outlook: Outlook, planned: Renewable, slot: int) -> float:
        facts, plant = outlook.facts, outlook.facts.community.by_id.get(planned.id)
        if not isinstance(plant, RenewablePlant):
            return 0.0  # It has left the configuration since the plan was made.
        forecast, produced = outlook.forecast_kw[plant.id], -facts.energy.kw(plant.id)
        if plant.kind == "pv" and forecast[slot] <= 0:
            return 0.0  # The last sun of the evening does not carry into the night.
        error = produced - forecast
        if plant.curtailable and plant.id in facts.orders:
            # A plant held at its set-point shows only that at least so much was there.
            ordered = -facts.orders[plant.id].power_kw
            error = np.where(np.abs(produced - ordered) <= HELD * ordered + 1e-6, error.clip(0), error)
        most = max(plant.peak_kw or np.inf, forecast[slot])
        return float(np.clip(forecast[slot] + _latest(error, slot), 0.0, most))


def _latest(error: Floats, slot: int) -> float:
    recent = error[max(slot - RECENT_SLOTS, 0) : slot]
    known = recent[~np.isnan(recent)]
    return float(known[-1]) if len(known) else 0.0


def _order(produced_kw: float, idle_kw: float) -> Order:
    return Order(power_kw=0.0 - produced_kw, idle_kw=0.0 - idle_kw, reference_kw=0.0 - produced_kw)
