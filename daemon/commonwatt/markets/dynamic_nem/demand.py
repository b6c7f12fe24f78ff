"""As arrays, every device is a firm power and some ramps. Slots are on the first axis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from commonwatt.markets.dynamic_nem.case import (
    Device,
    FixedLoad,
    Generation,
    NemCase,
    PricedLoad,
    SharedSolar,
)
from commonwatt.markets.dynamic_nem.ramps import STEP, Ramps
from commonwatt.schema import Flags, Floats, Integers

D = TypeVar("D", bound=Device)

BY_PIECE = "owner", "device", "is_shared"


class Pieces(NamedTuple):
    """Pieces are members' parts of devices, each with one ramp.

    Curtailing is a use of power that is worth nothing.
    """

    owner: Sequence[int]
    device: Sequence[str | None]
    """None for a bid."""
    firm_kw: Floats | float = 0.0
    top: Floats | float = 0.0
    drop: Floats | float = 0.0
    kw: Floats | float = 0.0
    firm_worth: Floats | float = 0.0


@dataclass(frozen=True)
class Demand:
    import_price: Floats
    export_price: Floats
    import_limit_kw: Floats
    """By slot and member, as are the next two."""
    export_limit_kw: Floats
    base_kw: Floats
    ramps: Ramps
    """By slot and piece, as are the next two."""
    firm_kw: Floats
    firm_worth: Floats
    owner: Integers
    """By piece, as are the rest."""
    device: Sequence[str | None]
    is_shared: Flags

    @classmethod
    def of(cls, case: NemCase) -> "Demand":
        own, shared = list(_own_pieces(case)), [_shares(case, plant) for plant in case.shared]

        def joined(name: str) -> Floats:
            parts = (np.broadcast_to(getattr(p, name), (case.slots, len(p.owner))) for p in own + shared)
            return np.hstack(list(parts))

        drop, owner = joined("drop"), [owner for part in own + shared for owner in part.owner]
        return cls(
            case.whole(case.import_price),
            case.whole(case.export_price),
            _table(case, [member.import_limit_kw for member in case.members]),
            _table(case, [member.export_limit_kw for member in case.members]),
            _table(case, [member.base_kw for member in case.members]),
            Ramps(joined("top"), np.where(drop < STEP, 0.0, drop), joined("kw")),
            joined("firm_kw"),
            joined("firm_worth"),
            np.array(owner, np.int64),
            [device for part in own + shared for device in part.device],
            np.arange(len(owner)) >= sum(len(part.owner) for part in own),
        )

    def during(self, slots: Integers) -> "Demand":
        by_slot = {f.name: getattr(self, f.name)[slots] for f in fields(self) if f.name not in BY_PIECE}
        return replace(self, **by_slot)

    def by_member(self, values: Floats) -> Floats:
        """Add up each member's pieces."""
        slots, members = self.base_kw.shape
        sums = np.bincount(self._cells, values.ravel(), slots * members)
        return np.asarray(sums, np.float64).reshape(slots, members)

    def behind_meters(self, values: Floats) -> Floats:
        """Add up each member's pieces, without the shared plant."""
        return self.by_member(values * ~self.is_shared if self.is_shared.any() else values)

    def alike(self, pieces: Flags) -> Iterator[tuple[Integers, Integers]]:
        """Group members with equally many of these pieces, with a row of those for each.

        They clear in one go.
        """
        chosen = np.flatnonzero(pieces)
        chosen = chosen[np.argsort(self.owner[chosen], kind="stable")]
        counts = np.bincount(self.owner[chosen], minlength=self.base_kw.shape[1])
        starts = counts.cumsum() - counts
        for count in np.flatnonzero(np.bincount(counts)[1:]) + 1:
            members = np.flatnonzero(counts == count)
            yield members, chosen[starts[members, None] + np.arange(count)]

    @cached_property
    def _cells(self) -> Integers:
        slots, members = self.base_kw.shape
        return np.ravel(members * np.arange(slots)[:, None] + self.owner)


def _table(case: NemCase, columns: Sequence[Floats | float | None], otherwise: float = np.inf) -> Floats:
    made = np.empty((len(columns), case.slots))
    for row, column in enumerate(columns):
        made[row] = otherwise if column is None else column
    return np.ascontiguousarray(made.T)


def _own_pieces(case: NemCase) -> Iterator[Pieces]:
    def all_of(kind: type[D]) -> tuple[list[int], list[str], list[D]]:
        found = [(n, a) for n, member in enumerate(case.members) for a in member.assets if type(a) is kind]
        return [n for n, _ in found], [a.id for _, a in found], [a for _, a in found]

    yield Pieces([0], [None])  # So that there is a ramp to sort, even where nobody has a device.
    yield _elastic(case, *all_of(PricedLoad))
    owners, ids, loads = all_of(FixedLoad)
    yield Pieces(owners, ids, _table(case, [load.kw for load in loads]))
    owners, ids, plants = all_of(Generation)
    available_kw = _table(case, [plant.available_kw for plant in plants])
    yield Pieces(owners, ids, -available_kw, kw=available_kw * [plant.curtailable for plant in plants])
    yield _bids(case)


def _elastic(case: NemCase, owners: list[int], ids: list[str], loads: list[PricedLoad]) -> Pieces:
    """Return the quadratic utility of eq. 22. A load with no elasticity has none that could be counted."""
    elasticity = _table(case, [load.elasticity for load in loads])
    reference, answers = _table(case, [load.reference_price for load in loads]), elasticity < 0
    sated_kw = _table(case, [load.kw for load in loads]) * (1 - elasticity)
    most = np.minimum(sated_kw, _table(case, [load.max_kw for load in loads]))
    firm = np.maximum(np.where(answers, 0.0, most), _table(case, [load.min_kw for load in loads], 0.0))
    first_kw_worth = answers * reference * (1 - 1 / np.where(answers, elasticity, -1))
    per_kw, valued = first_kw_worth / np.maximum(sated_kw, 1e-100), np.minimum(firm, sated_kw)
    kw, top = np.maximum(most - firm, 0), first_kw_worth - per_kw * valued
    return Pieces(owners, ids, firm, top, per_kw * kw, kw, valued * (first_kw_worth + top) / 2)


def _bids(case: NemCase) -> Pieces:
    """Beyond its ends a bid stays level. What is drawn at any price has no utility that could be counted."""
    owners = [n for n, member in enumerate(case.members) for _ in member.bid or ()]
    corners = [corner for member in case.members for corner in member.bid or ()]
    price, kw = _table(case, [c.price for c in corners]), _table(case, [c.kw for c in corners])
    is_last = np.diff(owners, append=-1) != 0
    top = np.where(is_last, price, np.roll(price, -1, axis=1))
    falls_kw = np.where(is_last, 0.0, kw - np.roll(kw, -1, axis=1))
    return Pieces(owners, [None] * len(owners), kw * is_last, top, top - price, falls_kw)


def _shares(case: NemCase, plant: SharedSolar) -> Pieces:
    shares = np.array([plant.shares.get(m.id, 0.0) if plant.shares else 1.0 for m in case.members])
    owners = np.flatnonzero(shares)
    available_kw = np.outer(case.whole(plant.available_kw), shares[owners] / shares.sum())
    return Pieces(
        owners.tolist(), [plant.id] * len(owners), -available_kw, kw=available_kw * plant.curtailable
    )
