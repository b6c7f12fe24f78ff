"""Energy is validated meter by meter, and only then summed for each member, asset and plant."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np

from commonwatt.community.members import Member
from commonwatt.community.meters import Owner, has_meter, meter_spans
from commonwatt.community.supply import RenewablePlant
from commonwatt.metering.energy import Energy, Quality
from commonwatt.metering.quarter_hours import combined_quality
from commonwatt.metering.spikes import suspect_above_kw
from commonwatt.schema import Flags, Floats, Integers


@dataclass(frozen=True)
class MeterRows:
    """These are the meters of some owners on a day, with a row for each meter of each owner.

    An owner outside its dates has no row. A meter that changes tenants has a row for each of them.
    """

    day: date
    ids: tuple[str, ...]
    """The ids of the owners, with or without a row."""
    owners: tuple[Owner, ...]
    """The owner of each row."""
    meters: tuple[str, ...]
    """The meter of each row."""

    @classmethod
    def of(cls, owners: Iterable[Owner], day: date) -> Self:
        ids, by_row, meters = [], [], []
        for owner in owners:
            ids.append(owner.id)
            for meter, first, last in meter_spans(owner):
                if first <= day <= last:
                    by_row.append(owner)
                    meters.append(meter)
        return cls(day, tuple(ids), tuple(by_row), tuple(meters))

    @cached_property
    def distinct_meters(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.meters))

    @cached_property
    def first_meters(self) -> dict[str, str | None]:
        """Return each owner's first meter, or None for one that has no row."""
        by_row = zip((owner.id for owner in reversed(self.owners)), reversed(self.meters), strict=True)
        return dict.fromkeys(self.ids) | dict(by_row)

    @cached_property
    def is_billed(self) -> Flags:
        """Return the rows on which a bill rests.

        An asset's gap costs nobody anything, and a generator with no reading is taken to have obeyed.
        """
        billed = [
            isinstance(owner, Member | RenewablePlant)
            and (not owner.is_dated or has_meter(owner, meter, self.day))
            for owner, meter in zip(self.owners, self.meters, strict=True)
        ]
        return np.array(billed, np.bool_)

    def read_by_any_member(self, by_row: Energy) -> Flags:
        """Return the slots in which a metering point of any of the day's members was read."""
        read: Flags = np.any(by_row.quality[self._is_connection] > Quality.PARTIAL.value, axis=0)
        return read

    @cached_property
    def _is_connection(self) -> Flags:
        return self.is_billed & np.array([isinstance(owner, Member) for owner in self.owners], np.bool_)

    @cached_property
    def suspect_above_kw(self) -> Floats:
        return suspect_above_kw(self.owners)

    def summed(self, by_meter: Energy) -> Energy:
        """Return each owner's import and export, which are the sums over its meters.

        A slot has the quality of its worst meter. If that is missing it is partial, and keeps the energy of
        the others. An owner without a meter has only missing slots.
        """
        by_row = by_meter.of(self.meters)
        if self._has_one_row_each:
            return replace(by_row, ids=self.ids)
        shape = len(self.ids), by_row.quality.shape[1]
        (drawn, fed_in), quality = np.zeros((2, *shape), np.int64), np.full(shape, Quality.MISSING, np.uint8)
        places, is_first = self.places, np.diff(self.places, prepend=-1) > 0
        for total, values in ((drawn, by_row.import_mwh), (fed_in, by_row.export_mwh)):
            total[places[is_first]] = values[is_first]
            np.add.at(total, places[~is_first], values[~is_first])
        quality[places[is_first]] = by_row.quality[is_first]
        for row in np.flatnonzero(~is_first).tolist():
            quality[places[row]] = combined_quality(quality[places[row]], by_row.quality[row])
        return Energy(self.ids, drawn, fed_in, quality, self._partly_estimated(by_row))

    def _partly_estimated(self, by_row: Energy) -> dict[str, Floats]:
        """Return the estimates within sums of several meters, which a sum's quality cannot tell."""
        is_estimated, found = by_row.quality == Quality.ESTIMATED.value, dict[str, Floats]()
        is_one_of_several = np.bincount(self.places)[self.places] > 1
        for row in np.flatnonzero(is_one_of_several & is_estimated.any(axis=1)).tolist():
            mwh = found.setdefault(self.owners[row].id, np.full(is_estimated.shape[1], np.nan))
            slots = is_estimated[row]
            mwh[slots] = (np.nan_to_num(mwh) + by_row.import_mwh[row] + by_row.export_mwh[row])[slots]
        return found

    def highest(self, by_row: Mapping[int, Floats]) -> dict[str, Floats]:
        """Return by owner the highest value of its rows in each slot, or NaN where none has one."""
        found: dict[str, Floats] = {}
        for row, values in by_row.items():
            name = self.owners[row].id
            found[name] = np.fmax(found.get(name, np.nan), values)
        return found

    @cached_property
    def _has_one_row_each(self) -> bool:
        return self.ids == tuple(owner.id for owner in self.owners)

    @cached_property
    def places(self) -> Integers:
        """Return for each row the place of its owner in `ids`."""
        places = {name: place for place, name in enumerate(self.ids)}
        return np.array([places[owner.id] for owner in self.owners], np.int64)
