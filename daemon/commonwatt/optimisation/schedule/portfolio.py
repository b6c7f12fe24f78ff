"""A case as arrays, with a row for each asset or member and a column for each slot."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from commonwatt.optimisation.arrays import column, labels, limits, summed, table
from commonwatt.optimisation.schedule.case import (
    AnyAsset,
    BatteryCase,
    CarCase,
    CommunityCase,
    LoadCase,
    SolarCase,
    StayCase,
    StorageCase,
)
from commonwatt.schema import Flags, Floats, Integers


@dataclass(frozen=True)
class Panels:
    """The renewables that can be curtailed."""

    asset: Integers
    curtailable_kw: Floats


@dataclass(frozen=True)
class Loads:
    """The loads that can shift."""

    asset: Integers
    up_kw: Floats
    down_kw: Floats
    owed_kwh: Floats
    discomfort: Floats

    @cached_property
    def kinship(self) -> Integers:
        return labels(self.up_kw, self.down_kw, self.owed_kwh, self.discomfort)


@dataclass(frozen=True)
class Stores:
    """A row for each battery and for each stay of a car. What does not vary by slot is a single column."""

    hours: float
    asset: Integers
    is_car: Flags
    plugged: Flags
    last: Flags
    """The slot at whose end the target is due."""
    charge_kw: Floats
    discharge_kw: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    wear_cost_per_kwh: Floats
    start_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    target_kwh: Floats

    def level_kwh(self, power_kw: Floats) -> Floats:
        """The energy held at the end of each slot."""
        gained = np.where(power_kw > 0, self.charge_efficiency, 1 / self.discharge_efficiency) * power_kw
        return self.start_kwh + self.hours * np.cumsum(gained * self.plugged, axis=1)

    @cached_property
    def outer_kwh(self) -> tuple[Floats, Floats]:
        """Levels never to pass: a store that starts out of range goes no further out."""
        return np.minimum(self.min_kwh, self.start_kwh), np.maximum(self.max_kwh, self.start_kwh)

    @cached_property
    def band_kwh(self) -> tuple[Floats, Floats]:
        """The levels asked for, eased to what full power can reach."""
        target = np.clip(self.target_kwh, self.min_kwh, self.max_kwh)
        floor = np.where(self.last, target, self.min_kwh)
        ceiling = np.where(self.last & ~self.is_car[:, None], target, self.max_kwh)
        return (
            np.minimum(floor, self.level_kwh(self.charge_kw)),
            np.maximum(ceiling, self.level_kwh(-self.discharge_kw)),
        )

    @cached_property
    def kinship(self) -> Integers:
        ratings = (self.charge_efficiency, self.discharge_efficiency, self.wear_cost_per_kwh)
        levels = (self.start_kwh, *self.outer_kwh, *self.band_kwh)
        return labels(self.charge_kw, self.discharge_kw, *ratings, *levels)


@dataclass(frozen=True)
class Portfolio:
    hours: float
    elapsed: int
    import_price: Floats
    export_price: Floats
    member_ids: tuple[str, ...]
    base_kw: Floats
    import_limit_kw: Floats
    """A single column, infinite for a member with no limit."""
    export_limit_kw: Floats
    grid_limits_kw: tuple[float, float]
    """The most that the community may import and export."""
    netting: bool
    asset_ids: tuple[str, ...]
    owner: Integers
    idle_kw: Floats
    """What each asset does unsteered, and in elapsed slots what it did."""
    panels: Panels
    loads: Loads
    stores: Stores

    @classmethod
    def of(cls, case: CommunityCase) -> Self:
        members, assets = case.members, case.assets
        ahead = np.arange(case.slots) >= case.elapsed_slots
        most_in, most_out = limits([case.import_limit_kw, case.export_limit_kw])[:, 0].tolist()
        return cls(
            hours=case.hours,
            elapsed=case.elapsed_slots,
            import_price=case.whole(case.import_price),
            export_price=case.whole(case.export_price),
            member_ids=tuple(member.id for member in members),
            base_kw=table([member.base_kw for member in members], case.slots),
            import_limit_kw=limits([member.import_limit_kw for member in members]),
            export_limit_kw=limits([member.export_limit_kw for member in members]),
            grid_limits_kw=(most_in, most_out),
            netting=case.netting,
            asset_ids=tuple(asset.id for asset in assets),
            owner=np.repeat(np.arange(len(members)), [len(member.assets) for member in members]),
            idle_kw=table([_idle_kw(asset, ahead) for asset in assets], case.slots),
            panels=_panels(assets, ahead),
            loads=_loads(assets, ahead),
            stores=_stores(assets, ahead, case.hours),
        )

    @property
    def slots(self) -> int:
        return len(self.import_price)

    @property
    def everyone(self) -> Flags:
        return np.ones(len(self.member_ids), np.bool_)

    @cached_property
    def limited(self) -> Flags:
        """The members whose own power matters, as their connection has a limit or a bill of its own."""
        flags: Flags = np.isfinite(np.minimum(self.import_limit_kw, self.export_limit_kw))[:, 0]
        return flags | (not self.netting)

    @cached_property
    def idle_net_kw(self) -> Floats:
        return self.net_kw(self.idle_kw)

    @cached_property
    def absent_cars(self) -> frozenset[str]:
        """The cars that have no stay in the slot under way. They get no order, and keep their own control."""
        stores = self.stores
        away = np.setdiff1d(stores.asset[stores.is_car], stores.asset[stores.plugged[:, self.elapsed]])
        return frozenset(self.asset_ids[asset] for asset in away)

    @property
    def most_import_kwh(self) -> float:
        """No schedule has a greater net import."""
        return self.hours * float(self.reach_kw(self.everyone)[1].sum())

    def reach_kw(self, present: Flags) -> tuple[Floats, Floats]:
        """The least and the most that these members could draw together in each slot."""
        here, idle = 1.0 * present[self.owner], self.idle_net_kw[present].sum(axis=0)
        panels, loads, stores = here[self.panels.asset], here[self.loads.asset], here[self.stores.asset]
        more = panels @ self.panels.curtailable_kw + loads @ self.loads.up_kw + stores @ self.stores.charge_kw
        return idle - loads @ self.loads.down_kw - stores @ self.stores.discharge_kw, idle + more

    def least_cost(self, incentive_per_kwh: float = 0.0) -> float:
        """A bound with no solve: as if no store could run empty, and all import earned the incentive."""
        least, most = self.reach_kw(self.everyone)
        kw = np.array([least, np.clip(0, least, most), most])
        return self.hours * float((self.tariff(kw) * kw - incentive_per_kwh * kw.clip(0)).min(axis=0).sum())

    def net_kw(self, power_kw: Floats) -> Floats:
        """Each member's power at the connection, given each asset's."""
        return self.base_kw + summed(power_kw, self.owner, len(self.member_ids))

    def tariff(self, grid_kw: Floats) -> Floats:
        """The grid's price in each slot, which depends on the way the power flows."""
        return np.where(grid_kw < 0, self.export_price, self.import_price)


def _idle_kw(asset: AnyAsset, ahead: Flags) -> Floats:
    if isinstance(asset, SolarCase):
        idle = -asset.available_kw
    else:
        idle = asset.kw if isinstance(asset, LoadCase) else np.array(0.0)
    return idle if asset.past_kw is None else np.where(ahead, idle, asset.past_kw)


def _panels(assets: list[AnyAsset], ahead: Flags) -> Panels:
    rows = {n: a for n, a in enumerate(assets) if isinstance(a, SolarCase) and a.curtailable}
    available = table([panel.available_kw for panel in rows.values()], len(ahead))
    return Panels(np.array(list(rows), np.int64), available * ahead)


def _loads(assets: list[AnyAsset], ahead: Flags) -> Loads:
    rows = {
        n: a for n, a in enumerate(assets) if isinstance(a, LoadCase) and (a.shift_kw.any() or a.owed_kwh)
    }
    shift = table([load.shift_kw for load in rows.values()], len(ahead)) * ahead
    return Loads(
        asset=np.array(list(rows), np.int64),
        up_kw=shift,
        down_kw=np.minimum(shift, table([load.kw for load in rows.values()], len(ahead))),
        owed_kwh=np.array([load.owed_kwh for load in rows.values()]),
        discomfort=column([load.discomfort for load in rows.values()]),
    )


def _stays(store: BatteryCase | CarCase, slots: int) -> tuple[StayCase, ...]:
    if isinstance(store, CarCase):
        return store.stays
    final = store.initial_soc if store.final_soc is None else store.final_soc
    return (StayCase(arrival_slot=0, departure_slot=slots, initial_soc=store.initial_soc, target_soc=final),)


def _stores(assets: list[AnyAsset], ahead: Flags, hours: float) -> Stores:
    slot = np.arange(len(ahead))
    rows = [
        (n, asset, stay)
        for n, asset in enumerate(assets)
        if isinstance(asset, StorageCase)
        for stay in _stays(asset, len(slot))
    ]
    stores, stays = [store for _, store, _ in rows], [stay for _, _, stay in rows]
    departure = column([stay.departure_slot for stay in stays])
    plugged = ahead & (slot >= column([stay.arrival_slot for stay in stays])) & (slot < departure)
    able = plugged.copy()
    for row, store in enumerate(stores):
        if store.idle_slots:
            able[row] &= ~np.isin(slot, store.idle_slots)
    capacity = column([store.capacity_kwh for store in stores])
    return Stores(
        hours=hours,
        asset=np.array([n for n, _, _ in rows], np.int64),
        is_car=np.array([isinstance(store, CarCase) for store in stores], np.bool_),
        plugged=plugged,
        last=ahead & (slot == departure - 1),
        charge_kw=able * column([store.charge_kw for store in stores]),
        discharge_kw=able * column([store.discharge_kw for store in stores]),
        charge_efficiency=column([store.charge_efficiency for store in stores]),
        discharge_efficiency=column([store.discharge_efficiency for store in stores]),
        wear_cost_per_kwh=column([store.wear_cost_per_kwh for store in stores]),
        start_kwh=capacity * column([stay.initial_soc for stay in stays]),
        min_kwh=capacity * column([store.min_soc for store in stores]),
        max_kwh=capacity * column([store.max_soc for store in stores]),
        target_kwh=capacity * column([stay.target_soc for stay in stays]),
    )
