"""A load's state is its demand before any shift, and the energy that it has put off."""

import numpy as np

from commonwatt.arrays import first_known, zero_filled
from commonwatt.assets.load.settings import LoadCase, ShiftableLoad
from commonwatt.assets.nowcast import corrected
from commonwatt.assets.state import AssetState, Movement
from commonwatt.calendar import SLOT_HOURS
from commonwatt.schema import Flags, Floats


def without_response(kw: Floats, idle_kw: Floats, response_kw: Floats) -> Floats:
    """Take out only the response to a price that a meter shows, and no more than was asked for.

    Otherwise someone who ignores being told to use less would seem to want more in every slot, without end.
    """
    return kw - np.clip(kw - zero_filled(idle_kw), np.minimum(response_kw, 0), np.maximum(response_kw, 0))


class LoadState(AssetState[ShiftableLoad]):
    def _shift_kw(self) -> Floats:
        """Return the part of its orders that is taken on trust, which is as much as it may be shifted."""
        return self.change_kw.clip(-self.asset.shift_kw - 1e-6, self.asset.shift_kw + 1e-6)

    def price_response_kw(self) -> Floats:
        return self.change_kw - self._shift_kw()

    def left_alone_kw(self) -> Floats:
        unshifted = self.metered_kw - self._shift_kw()
        if orders := self.orders:
            unshifted = without_response(unshifted, orders.idle_kw, self.price_response_kw())
        return first_known(unshifted.clip(0), self.stated_kw)

    def _presumed_kw(self) -> Floats:
        return first_known(self.stated_kw, 0.0) + self._shift_kw()

    def nowcast_kw(self, forecast_kw: Floats, now: int) -> Floats:
        return corrected(forecast_kw, self.left_alone_kw(), now).clip(0)

    def _told_kw(self, forecast_kw: Floats) -> Floats:
        return np.maximum(self.change_kw + forecast_kw, 0)

    def expected(self, forecast_kw: Floats, past_kw: Floats, now: int) -> LoadCase:
        shifted = self.change_kw
        unshifted = corrected(forecast_kw, self.metered_kw - shifted, now).clip(0)
        owed_kwh = 0.0 - SLOT_HOURS * float(shifted[:now].sum())
        return self._case(unshifted, np.array(self.asset.shift_kw), owed_kwh, past_kw if now else None)

    def proven(self, movement: Movement) -> LoadCase:
        done_kw = movement.done_kw
        return self._case((-done_kw).clip(0), abs(done_kw), SLOT_HOURS * float(done_kw.sum()))

    def realised(self, seen: Flags, may_curtail: bool) -> tuple[LoadCase, Floats] | None:
        seen = seen & (self.metered_kw >= 0)
        if not seen.any():
            return None
        kw, unshifted = np.where(seen, self.metered_kw, 0.0), np.where(seen, self.left_alone_kw(), 0.0)
        return self._case(
            unshifted, np.where(seen, self.asset.shift_kw, 0.0), SLOT_HOURS * float((kw - unshifted).sum())
        ), kw

    def _case(self, kw: Floats, shift_kw: Floats, owed_kwh: float, past_kw: Floats | None = None) -> LoadCase:
        return LoadCase(
            id=self.asset.id,
            kind="load",
            kw=kw,
            shift_kw=shift_kw,
            discomfort=self.asset.discomfort,
            owed_kwh=owed_kwh,
            past_kw=past_kw,
        )
