import numpy as np

from commonwatt.assets.store.settings import Outflow
from commonwatt.assets.store.state import StoreState
from tests.assets.tank.settings import Tank, TankCase


class TankState(StoreState[Tank]):
    case_type = TankCase

    def outflow(self):
        return Outflow(loss_per_hour=self.asset.loss_per_hour, draw_kw=self.asset.draw_kw(self.facts.day))

    def expected(self, forecast_kw, past_kw, now):
        tank, day = self.asset, self.facts.day
        least_soc = np.where(np.arange(day.slots) == tank.bath_slot(day) - 1, tank.ready_soc, tank.min_soc)
        return super().expected(forecast_kw, past_kw, now).model_copy(update={"least_soc": least_soc})
