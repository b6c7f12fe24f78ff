"""Each quarter-hour, a community's batteries take up its forecast error to hold the contracted exchange.

It takes no solver. Where aims conflict they rank: members' limits, the dispatcher's limits, the charge that
is due at a car's departure or at midnight, and then the contract. Holding a contract that rests on a poor
forecast costs more than scheduling afresh would; the bills show that as imbalance.
"""

from dataclasses import replace

import numpy as np

from commonwatt.days.expected import expected_day
from commonwatt.days.hindsight import schedule_of
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.connection import limits_of
from commonwatt.markets.market import Dispatch, Order, Planned
from commonwatt.markets.shared_storage.leeway import leeway
from commonwatt.optimisation.pricing.case import SharedStorageCase, SharedStoragePlan
from commonwatt.optimisation.schedule.appraisal import COMMUNITY, NEGLIGIBLE
from commonwatt.optimisation.schedule.case import SharingCase
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.outcome import Outcome, Shortfall


class ExchangeDispatcher:
    def __init__(self, planned: Planned[SharedStorageCase, SharedStoragePlan]) -> None:
        case, self._plan = planned.case, planned.plan
        self._limits = limits_of(case)
        schedule = schedule_of(case, self._plan.schedule)
        self._moves = dict(zip(schedule.portfolio.asset_ids, schedule.moved_kw, strict=True))
        self._contracts = {
            case.members[row].id: (number, self._plan.exchange_kw[name])
            for number, (name, rows) in enumerate(case.communities.items())
            for row in rows
        }

    def __call__(self, outlook: Outlook) -> Dispatch:
        outlook = replace(outlook, elapsed=min(outlook.elapsed, outlook.facts.day.slots - 1))
        day = Portfolio.of(
            SharingCase.model_validate({"mechanism": "sharing"} | self._limits | expected_day(outlook))
        )
        now, nothing = day.elapsed, np.zeros(day.slots)
        planned = np.array([self._moves.get(name, nothing) for name in day.asset_ids]).reshape(-1, day.slots)
        slot = _Slot(day, planned)

        # A member who was not in the plan has no contract, and is in the last community.
        community = np.array([self._contracts.get(m, (len(self._plan.cost),))[0] for m in day.member_ids])
        contract_kw = np.array([kw[now] for kw in self._plan.exchange_kw.values()] + [np.nan])
        slot.hold(community, contract_kw)
        off_kw = np.nan_to_num(np.bincount(community, slot.net_kw, len(contract_kw)) - contract_kw)

        grid_kw, shortfalls = float(slot.net_kw.sum()), slot.shortfalls()
        idle_kw, power_kw = (kw.round(9) + 0.0 for kw in (day.idle_kw[:, now], day.idle_kw[:, now] + slot.kw))
        return Dispatch(
            outcome=Outcome(status="degraded" if shortfalls else "feasible", shortfalls=shortfalls),
            orders={
                name: Order(power_kw=power, idle_kw=idle, reference_kw=power)
                for name, power, idle in zip(day.asset_ids, power_kw.tolist(), idle_kw.tolist(), strict=True)
                if name not in day.absent
            },
            net_kw=dict(zip(day.member_ids, slot.net_kw.tolist(), strict=True)),
            grid_kw=grid_kw,
            more_figures={
                "curtailed_kw": float(slot.kw[day.panels.asset].sum()),
                "marginal_price": float((day.export_price if grid_kw < 0 else day.import_price)[now]),
                "contracted_kw": float(self._plan.grid_kw[now]),
                "off_contract_kw": float(abs(off_kw).sum()),
            },
        )


class _Slot:
    """In this slot, `kw` is how far each asset is moved from what it would do unsteered."""

    def __init__(self, day: Portfolio, planned_kw: Floats) -> None:
        self._day, self._leeway = day, leeway(day, planned_kw)
        self.kw = self._leeway.wanted.copy()
        self._panel, self._battery = np.zeros((2, len(self.kw)), np.bool_)
        self._panel[day.panels.asset] = self._battery[day.stores.asset[day.stores.is_exact]] = True
        self._members = np.arange(len(day.member_ids))

    @property
    def net_kw(self) -> Floats:
        day = self._day
        kw: Floats = day.idle_net_kw[:, day.elapsed] + np.bincount(day.owner, self.kw, len(self._members))
        return kw

    def hold(self, community: Integers, contract_kw: Floats) -> None:
        day, ranges = self._day, self._leeway
        self._keep(self._members, -day.export_limit_kw[:, 0], day.import_limit_kw[:, 0])
        most, least = np.nan_to_num(contract_kw, nan=np.inf), np.nan_to_num(contract_kw, nan=-np.inf)
        # Sunshine is used before stored energy, and is turned down only where exporting it would cost.
        self._steer(community, np.full_like(least, -np.inf), most, self._panel, ranges.able)
        self._steer(community, least, most, self._battery, ranges.due)
        if day.export_price[day.elapsed] < 0:
            self._steer(community, np.minimum(least, 0), np.full_like(most, np.inf), self._panel, ranges.able)
        inward, outward = day.grid_limits_kw
        self._keep(np.zeros_like(community), np.array([-outward]), np.array([inward]))

    def _keep(self, party: Integers, least: Floats, most: Floats) -> None:
        """A limit calls on every asset, those first that it troubles least."""
        ranges, everything = self._leeway, np.ones(len(self.kw), np.bool_)
        if np.isfinite([least, most]).any():
            self._steer(party, np.full_like(least, -np.inf), most, self._panel, ranges.able)
            self._steer(party, least, most, self._battery, ranges.due)
            for assets in (self._panel, self._battery, everything):
                self._steer(party, least, most, assets, ranges.able)

    def _steer(self, party: Integers, least: Floats, most: Floats, assets: Flags, ends: Floats) -> None:
        """Bring each party's power into its range. Its assets help in proportion to their slack."""
        day, net = self._day, self.net_kw
        total = np.bincount(party, net, len(least))
        lacking = total.clip(least, most) - total
        way = np.sign(lacking)[party]
        slack = np.where(way[day.owner] > 0, ends[1] - self.kw, self.kw - ends[0]).clip(0) * assets
        at_member = np.where(way > 0, day.import_limit_kw[:, 0] - net, day.export_limit_kw[:, 0] + net)
        slack = _within(slack, day.owner, at_member.clip(0))
        self.kw += way[day.owner] * _within(slack, party[day.owner], abs(lacking))

    def shortfalls(self) -> tuple[Shortfall, ...]:
        day, net = self._day, np.append(self.net_kw, self.net_kw.sum())
        names, (inward, outward) = (*day.member_ids, COMMUNITY), day.grid_limits_kw
        missed = [
            Shortfall(
                asset=names[row], slot=day.elapsed, limit=limit, amount=round(excess[row], 6), unit="kW"
            )
            for limit, excess in (
                ("import_limit_kw", net - np.append(day.import_limit_kw, inward)),
                ("export_limit_kw", -net - np.append(day.export_limit_kw, outward)),
            )
            for row in np.flatnonzero(excess > NEGLIGIBLE)
        ]
        stores = day.stores
        at_best = stores.up_kw.copy()
        at_best[:, day.elapsed] = self.kw[stores.asset]
        lacking = (stores.target_kwh - stores.level_kwh(at_best)) * (stores.last & ~stores.is_exact[:, None])
        missed += [
            Shortfall(
                asset=day.asset_ids[stores.asset[row]],
                slot=int(slot),
                limit="target_soc",
                amount=round(lacking[row, slot], 6),
                unit="kWh",
            )
            for row, slot in np.argwhere(lacking > NEGLIGIBLE)
        ]
        return tuple(missed)


def _within(amounts: Floats, party: Integers, most: Floats) -> Floats:
    """Scale down the amounts of a party whose amounts add up to more than its `most`."""
    total = np.bincount(party, amounts, len(most))
    scaled: Floats = amounts * (np.minimum(most, total) / np.where(total > 0, total, 1))[party]
    return scaled
