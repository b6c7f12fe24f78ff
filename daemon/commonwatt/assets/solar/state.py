"""A plant's state is the power that the weather offers it. A meter shows that as negative."""

import numpy as np

from commonwatt.arrays import first_known, zero_filled
from commonwatt.assets.nowcast import corrected, latest_error
from commonwatt.assets.solar.settings import Renewable, SolarCase
from commonwatt.assets.state import AssetState, Movement, Orders
from commonwatt.calendar import SLOT_HOURS, Day
from commonwatt.schema import Flags, Floats

SOLAR_NOON_FRACTION = 0.55
WIND_FRACTION = 0.25


def daylight(day: Day) -> Floats:
    """Return the height of the sun, which is 1 at noon and 0 from 18:00 to 06:00."""
    height: Floats = np.sin(np.pi * ((day.quarters + 0.5) * SLOT_HOURS - 6) / 12).clip(0)
    return height


def standard_output_kw(day: Day, peak_kw: float, *, follows_sun: bool) -> Floats:
    """Return a day of middling weather, with twelve hours of sun."""
    if follows_sun:
        return SOLAR_NOON_FRACTION * peak_kw * daylight(day)
    return np.full(day.slots, WIND_FRACTION * peak_kw)


class SolarState(AssetState[Renewable]):
    def standard_kw(self) -> Floats:
        return standard_output_kw(self.facts.day, self.asset.peak_kw, follows_sun=self.asset.follows_sun)

    def left_alone_kw(self) -> Floats:
        """A curtailed plant shows only that there was at least what it made."""
        made = (-self.metered_kw).clip(0)
        if orders := self.orders:
            made = np.where(self.is_masked(), np.maximum(made, -orders.idle_kw), made)
        return first_known(made, self.stated_kw)

    def is_masked(self) -> Flags:
        return self.change_kw > 1e-6

    def _presumed_kw(self) -> Floats:
        return self.change_kw - first_known(self.stated_kw, self.standard_kw())

    def nowcast_kw(self, forecast_kw: Floats, now: int) -> Floats:
        forecast, made = forecast_kw.clip(0), np.where(self.is_masked(), np.nan, -self.metered_kw)
        most = np.maximum(self.asset.peak_kw or np.inf, forecast)
        if self.asset.follows_sun:
            # The last sun of the evening does not carry into the night. But a forecast of no sun that the
            # meter has just refuted does not hide what the panels make in the slot under way.
            is_dark, was_sent = forecast == 0, self.stated_kw is not None
            if was_sent and latest_error(forecast, np.where(is_dark, made, np.nan), now)[0] > 0:
                is_dark[now : now + 1] = False
            most[is_dark] = 0
        return corrected(forecast, made, now).clip(0, most)

    def _told_kw(self, forecast_kw: Floats) -> Floats:
        return np.minimum(self.change_kw - forecast_kw, 0)

    def expected(self, forecast_kw: Floats, past_kw: Floats, now: int) -> SolarCase:
        return self._case(self.nowcast_kw(forecast_kw, now), self.asset.curtailable, past_kw if now else None)

    def asked_kw(self, orders: Orders) -> Floats:
        return super().asked_kw(orders).clip(0)

    def credible_kw(self, done_kw: Floats, metered_kw: Floats, connection_kw: Floats) -> Floats:
        """Sunshine that was turned down is on no meter, so it counts only up to the plant's peak export."""
        most_kw: float = zero_filled(np.minimum(-metered_kw, -connection_kw)).max(initial=0)
        return np.minimum(done_kw, most_kw)

    def proven(self, movement: Movement) -> SolarCase:
        return self._case(movement.done_kw, True)

    def realised(self, seen: Flags, may_curtail: bool) -> tuple[SolarCase, Floats] | None:
        seen = seen & (self.metered_kw <= 0)  # An inverter's own use at night is no sunshine.
        if not seen.any():
            return None
        case = self._case(np.where(seen, self.left_alone_kw(), 0.0), self.asset.curtailable and may_curtail)
        return case, np.where(seen, self.metered_kw, 0.0)

    def _case(self, available_kw: Floats, curtailable: bool, past_kw: Floats | None = None) -> SolarCase:
        plant = self.asset
        return SolarCase(
            id=plant.id, kind=plant.kind, available_kw=available_kw, curtailable=curtailable, past_kw=past_kw
        )
