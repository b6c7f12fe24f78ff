"""All stores are one block, with a row for each spell on the plug."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from commonwatt.arrays import column, labels, mean_by_label, table
from commonwatt.assets.model import ROUNDING_KW, Block, at_once
from commonwatt.assets.store.settings import Outflow, StorageCase
from commonwatt.schema import Flags, Floats, Integers


class Spell(NamedTuple):
    """A spell is a time in which a store is plugged in, from a known charge to a target."""

    store: StorageCase
    initial_soc: float
    target_soc: float
    is_exact: bool = False
    """Whether it must end at its target, and not only reach it."""
    stay: tuple[int, int] | None = None
    """Its first slot on the plug and its first slot off it, unless it is always plugged in."""
    outflow: Outflow | None = None
    min_soc: Floats | None = None
    """The least charge at the end of each slot, in place of the store's one figure."""
    max_soc: Floats | None = None


@dataclass(frozen=True)
class Stores(Block):
    """A store charges by `up_kw` and discharges by `down_kw`. What is the same in all slots is one column."""

    part = "commonwatt.assets.store.program:Storage"

    is_exact: Flags
    """Whether a row must end at its target, and not only reach it."""
    is_mobile: Flags
    """Whether a row is one stay of a store that comes and goes."""
    is_dynamic: Flags
    """Whether a row has a loss, draws or bounds of its own by slot. Only those are followed slot by slot."""
    plugged: Flags
    last: Flags
    """The slot at whose end the target is due."""
    charge_efficiency: Floats
    discharge_efficiency: Floats
    retention: Floats
    """The part of its energy that a store keeps over one slot."""
    draw_kwh: Floats
    wear_cost_per_kwh: Floats
    start_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    target_kwh: Floats

    @classmethod
    def of(cls, asset: Integers, rows: Sequence[Spell], ahead: Flags, hours: float) -> Self:
        slot, stores = np.arange(len(ahead)), [spell.store for spell in rows]
        arrival, departure = np.reshape(
            [spell.stay or (0, len(slot)) for spell in rows], (-1, 2, 1)
        ).swapaxes(0, 1)
        plugged = ahead & (slot >= arrival) & (slot < departure)
        able = plugged.copy()
        for row, store in enumerate(stores):
            if store.idle_slots:
                able[row] &= ~np.isin(slot, store.idle_slots)
        is_dynamic = [not (s.outflow is None and s.min_soc is None and s.max_soc is None) for s in rows]
        width = len(slot) if any(is_dynamic) else 1
        capacity = column([store.capacity_kwh for store in stores])
        return cls(
            hours,
            asset,
            up_kw=able * column([store.charge_kw for store in stores]),
            down_kw=able * column([store.discharge_kw for store in stores]),
            is_exact=np.array([spell.is_exact for spell in rows], np.bool_),
            is_mobile=np.array([spell.stay is not None for spell in rows], np.bool_),
            is_dynamic=np.array(is_dynamic, np.bool_),
            plugged=plugged,
            last=ahead & (slot == departure - 1),
            charge_efficiency=column([store.charge_efficiency for store in stores]),
            discharge_efficiency=column([store.discharge_efficiency for store in stores]),
            retention=column([(1 - s.outflow.loss_per_hour) ** hours if s.outflow else 1 for s in rows]),
            draw_kwh=hours * table([s.outflow.draw_kw if s.outflow else 0.0 for s in rows], width),
            wear_cost_per_kwh=column([store.wear_cost_per_kwh for store in stores]),
            start_kwh=capacity * column([spell.initial_soc for spell in rows]),
            min_kwh=capacity
            * table([s.store.min_soc if s.min_soc is None else s.min_soc for s in rows], width),
            max_kwh=capacity
            * table([s.store.max_soc if s.max_soc is None else s.max_soc for s in rows], width),
            target_kwh=capacity * column([spell.target_soc for spell in rows]),
        )

    def level_kwh(self, power_kw: Floats) -> Floats:
        """Return the energy held at the end of each slot. Below zero, it is what draws have gone without."""
        gained = np.where(power_kw > 0, self.charge_efficiency, 1 / self.discharge_efficiency) * power_kw
        level: Floats = self.start_kwh + self.hours * np.cumsum(gained * self.plugged, axis=1)
        if (rows := self.is_dynamic).any():
            held, gained_kwh = self.start_kwh[rows, 0], self.hours * gained[rows]
            for slot in range(level.shape[1]):
                level[rows, slot] = held = self._after(held, gained_kwh[:, slot], slot)
        return level

    def _after(self, held_kwh: Floats, gained_kwh: Floats, slot: int) -> Floats:
        """Return what the dynamic rows hold one slot later."""
        rows = self.is_dynamic
        after = self.retention[rows, 0] * held_kwh + gained_kwh - self.draw_kwh[rows, slot]
        return np.where(self.plugged[rows, slot], after, held_kwh)

    @cached_property
    def outer_kwh(self) -> tuple[Floats, Floats]:
        """Return the levels never to pass. A store goes no further out of range than it would at rest."""
        at_rest = self.start_kwh
        if self.is_dynamic.any():
            at_rest = np.hstack([at_rest, self.level_kwh(np.zeros_like(self.up_kw))])
        return (
            np.hstack([self.min_kwh, at_rest]).min(axis=1, keepdims=True),
            np.hstack([self.max_kwh, at_rest]).max(axis=1, keepdims=True),
        )

    @cached_property
    def band_kwh(self) -> tuple[Floats, Floats]:
        """Return the levels that are asked for, eased to what full power can reach."""
        target = np.clip(self.target_kwh, self.min_kwh, self.max_kwh)
        asked_floor = np.where(self.last, target, self.min_kwh)
        asked_ceiling = np.where(self.last & self.is_exact[:, None], target, self.max_kwh)
        floor = np.minimum(asked_floor, self.level_kwh(self.up_kw))
        ceiling = np.maximum(asked_ceiling, self.level_kwh(-self.down_kw))
        if (rows := self.is_dynamic).any():
            floor[rows], ceiling[rows] = self._reachable_kwh(asked_floor[rows], asked_ceiling[rows])
        return floor, ceiling

    def _reachable_kwh(self, floor: Floats, ceiling: Floats) -> tuple[Floats, Floats]:
        """Ease the bounds of the dynamic rows slot by slot, since each limits what can follow it."""
        rows = self.is_dynamic
        most_gained = (self.hours * self.up_kw * self.charge_efficiency)[rows]
        most_given = (self.hours * self.down_kw / self.discharge_efficiency)[rows]
        floor = np.where(self.plugged[rows], floor, self.outer_kwh[0][rows])
        ceiling = np.where(self.plugged[rows], ceiling, self.outer_kwh[1][rows])
        low = high = self.start_kwh[rows, 0]
        for slot in range(floor.shape[1]):
            low, high = (
                self._after(low, -most_given[:, slot], slot),
                self._after(high, most_gained[:, slot], slot),
            )
            floor[:, slot] = np.minimum(floor[:, slot], high)
            ceiling[:, slot] = np.maximum(ceiling[:, slot], np.maximum(low, floor[:, slot]))
            low, high = np.maximum(low, floor[:, slot]), np.minimum(high, ceiling[:, slot])
        return floor, ceiling

    @cached_property
    def twins(self) -> Integers:
        """Return one label for the rows that are equal in everything, their charge included."""
        ratings = self.charge_efficiency, self.discharge_efficiency, self.wear_cost_per_kwh
        outflow = self.is_dynamic, self.retention, self.draw_kwh
        levels = self.start_kwh, *self.outer_kwh, *self.band_kwh
        return labels(self.up_kw, self.down_kw, *ratings, *outflow, *levels)

    def pools(self, connection: Integers) -> Integers:
        """Return one label for the rows that can act as one store, which is then exact."""
        return labels(self.twins, connection, self.plugged)

    def size(self, connection: Integers, *, pooled: bool) -> int:
        rows = np.unique(self.pools(connection), return_index=True)[1] if pooled else slice(None)
        return int(self.plugged[rows].sum())

    def steepness(self) -> float:
        return float(self.wear_cost_per_kwh.max(initial=0))

    def cost_per_hour(self, moved_kw: Floats) -> Floats:
        wear: Floats = self.wear_cost_per_kwh * (-moved_kw).clip(0) * self.plugged
        return wear

    def misses_kwh(self, moved_kw: Floats) -> Iterator[tuple[str, Floats]]:
        level, is_exact = self.level_kwh(moved_kw), self.is_exact[:, None]
        yield "min_soc", (self.min_kwh - level) * self.plugged
        yield "max_soc", (level - self.max_kwh) * self.plugged
        yield "target_soc", (self.target_kwh - level) * (self.last & ~is_exact)
        yield "final_soc", abs(self.target_kwh - level) * (self.last & is_exact)

    def absent(self, slot: int) -> Integers:
        return np.setdiff1d(self.asset[self.is_mobile], self.asset[self.plugged[:, slot]])

    def evening_kw(self, moved_kw: Floats, rows: Flags) -> Floats:
        kw, twins = moved_kw[rows] * self.plugged[rows], self.twins[rows]
        charge, discharge = mean_by_label(kw.clip(0), twins), mean_by_label((-kw).clip(0), twins)
        # Where one charges while its twin discharges, their mean would do both at once.
        agree = (np.minimum(charge, discharge) <= ROUNDING_KW).all(axis=1, keepdims=True)
        change: Floats = (charge - discharge - kw) * agree
        return change

    def passive_kw(self, row: int, more_kw: Floats, less_kw: Floats) -> Floats:
        """A store makes for its target at once. One that would lose the energy again charges just in time."""
        up_kw, down_kw = np.minimum(self.up_kw[row], more_kw), np.minimum(self.down_kw[row], less_kw)
        if self.is_dynamic[row]:
            return self._just_in_time_kw(row, up_kw.clip(0))
        target = np.clip(self.target_kwh[row, 0], self.min_kwh[row, 0], self.max_kwh[row, 0])
        lacking = target - self.start_kwh[row, 0]
        surplus = lacking * self.discharge_efficiency[row, 0] * self.is_exact[row]
        at_plug = lacking / self.charge_efficiency[row, 0] if lacking > 0 else surplus
        return at_once(at_plug, up_kw, down_kw, self.hours)

    def _just_in_time_kw(self, row: int, most_kw: Floats) -> Floats:
        """Work back to the level that each slot must end with, and then charge no more than keeps it."""
        needed, ceiling = (kwh[row].copy() for kwh in self.band_kwh)
        kept, drawn = self.retention[row, 0], self.draw_kwh[row]
        kwh_per_kw, slots = self.hours * self.charge_efficiency[row, 0], np.flatnonzero(self.plugged[row])
        for slot in slots[:0:-1]:
            before = (needed[slot] + drawn[slot] - kwh_per_kw * most_kw[slot]) / max(kept, 1e-9)
            needed[slot - 1] = np.clip(before, needed[slot - 1], ceiling[slot - 1])
        kw, held = np.zeros_like(most_kw), self.start_kwh[row, 0]
        for slot in slots:
            held = kept * held - drawn[slot]
            kw[slot] = np.clip((needed[slot] - held) / kwh_per_kw, 0, most_kw[slot])
            held += kwh_per_kw * kw[slot]
        return kw
