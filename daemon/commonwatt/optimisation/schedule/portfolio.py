"""A portfolio is a case as arrays, with a row for each asset or member and a column for each slot."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from commonwatt.arrays import limits, summed, table
from commonwatt.assets.equipment import AssetCase
from commonwatt.assets.load.model import Loads
from commonwatt.assets.model import COMMUNITY_LIMIT, UNLIMITED, Block
from commonwatt.assets.registry import KINDS
from commonwatt.assets.solar.model import Panels
from commonwatt.assets.store.model import Stores
from commonwatt.optimisation.schedule.case import CommunityCase, MemberFees, PeakCharge
from commonwatt.schema import Flags, Floats, Integers

BlockT = TypeVar("BlockT", bound=Block)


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
    member_fees: MemberFees | None
    peak_charges: tuple[PeakCharge, ...]
    asset_ids: tuple[str, ...]
    owner: Integers
    idle_kw: Floats
    """What each asset does unsteered, and in elapsed slots what it did."""
    blocks: tuple[Block, ...]
    """The assets that can be steered, in the order of the registry. No block is empty."""

    @classmethod
    def of(cls, case: CommunityCase) -> Self:
        members, assets = case.members, case.assets
        ahead = np.arange(case.slots) >= case.elapsed_slots
        most_in, most_out = limits([case.import_limit_kw, case.export_limit_kw])[:, 0].tolist()
        idle = [a.idle_kw if a.past_kw is None else np.where(ahead, a.idle_kw, a.past_kw) for a in assets]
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
            member_fees=case.member_fees,
            peak_charges=case.peak_charges,
            asset_ids=tuple(asset.id for asset in assets),
            owner=np.repeat(np.arange(len(members)), [len(member.assets) for member in members]),
            idle_kw=table(idle, case.slots),
            blocks=_blocks(assets, ahead, case.hours),
        )

    @cached_property
    def panels(self) -> Panels:
        return self._block(Panels)

    @cached_property
    def loads(self) -> Loads:
        return self._block(Loads)

    @cached_property
    def stores(self) -> Stores:
        return self._block(Stores)

    def _block(self, kind: type[BlockT]) -> BlockT:
        """Return the block of this type, which is empty if the case has no such asset."""
        found = next((block for block in self.blocks if type(block) is kind), None)
        ahead = np.zeros(self.slots, np.bool_)
        return found or kind.of(self.owner[:0], [], ahead, self.hours)

    @property
    def slots(self) -> int:
        return len(self.import_price)

    @property
    def everyone(self) -> Flags:
        return np.ones(len(self.member_ids), np.bool_)

    @cached_property
    def limited(self) -> Flags:
        """Return the members whose own power matters, as they have a limit, a bill or fees of their own."""
        flags: Flags = np.isfinite(np.minimum(self.import_limit_kw, self.export_limit_kw))[:, 0]
        return flags | (not self.netting) | self.pays_fees

    @cached_property
    def pays_fees(self) -> Flags:
        """Return the members whose `member_fees` count."""
        flags = ~self.everyone
        flags[self.owner] = self.member_fees is not None
        return flags

    @property
    def tariff_steepness(self) -> float:
        """Return the most that one kWh can change the members' fees and the peak charges."""
        fees = self.member_fees
        per_kwh = max(abs(fees.import_per_kwh).max(), abs(fees.export_per_kwh).max()) if fees else 0.0
        return float(per_kwh) + sum(charge.per_kw for charge in self.peak_charges) / self.hours

    @cached_property
    def flexible(self) -> Flags:
        """Return the members who have anything to steer."""
        flags = ~self.everyone
        for block in self.blocks:
            flags[self.owner[block.asset]] = True
        return flags

    def connection(self, block: Block) -> Integers:
        """Return for each row the nearest limit on its power: its member's place, or else a negative mark."""
        members = self.owner[block.asset]
        otherwise = COMMUNITY_LIMIT if np.isfinite(self.grid_limits_kw).any() else UNLIMITED
        return np.where(self.limited[members], members, otherwise)

    @cached_property
    def idle_net_kw(self) -> Floats:
        return self.net_kw(self.idle_kw)

    @cached_property
    def absent(self) -> frozenset[str]:
        """Return the assets that are away in the slot under way. They get no order."""
        return frozenset(self.asset_ids[n] for block in self.blocks for n in block.absent(self.elapsed))

    @property
    def most_import_kwh(self) -> float:
        """Return a net import that no schedule exceeds."""
        return self.hours * float(self.reach_kw(self.everyone)[1].sum())

    def reach_kw(self, present: Flags) -> tuple[Floats, Floats]:
        """Return the least and the most that these members could draw together in each slot."""
        here, idle = 1.0 * present[self.owner], self.idle_net_kw[present].sum(axis=0)
        least = idle
        for block in self.blocks:
            least = least - here[block.asset] @ block.down_kw
        return least, idle + sum(here[block.asset] @ block.up_kw for block in self.blocks)

    def least_cost(self, incentive_per_kwh: float = 0.0) -> float:
        """Return a bound with no solve: as if no store ran empty, and all import earned the incentive."""
        least, most = self.reach_kw(self.everyone)
        kw = np.array([least, np.clip(0, least, most), most])
        cost = (self.tariff(kw) * kw - incentive_per_kwh * kw.clip(0)).min(axis=0)
        if self.member_fees:  # No fees come to less than the import fee on their payers' net power.
            cost += (self.member_fees.import_per_kwh * np.array(self.reach_kw(self.pays_fees))).min(axis=0)
        return self.hours * float(cost.sum())

    def net_kw(self, power_kw: Floats) -> Floats:
        """Return each member's power at the connection, given each asset's."""
        return self.base_kw + summed(power_kw, self.owner, len(self.member_ids))

    def by_asset(self, rows_kw: Floats, asset: Integers) -> Floats:
        """Return a row for each asset, given rows of a block and the asset that each belongs to."""
        return summed(rows_kw, asset, len(self.asset_ids))

    def tariff(self, grid_kw: Floats) -> Floats:
        """Return the grid's price in each slot, which depends on the way the power flows."""
        return np.where(grid_kw < 0, self.export_price, self.import_price)


def _blocks(assets: list[AssetCase], ahead: Flags, hours: float) -> tuple[Block, ...]:
    found: dict[type[Block], list[tuple[int, Any]]] = {kind.block: [] for kind in KINDS.values()}
    for n, asset in enumerate(assets):
        kind = KINDS[asset.kind]
        found[kind.block] += [(n, row) for row in kind.rows(asset, len(ahead))]
    return tuple(
        block.of(np.array([n for n, _ in rows], np.int64), [row for _, row in rows], ahead, hours)
        for block, rows in found.items()
        if rows
    )
