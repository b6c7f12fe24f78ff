from commonwatt.assets.store.simulation import StoreDevice


class TankDevice(StoreDevice):
    def run(self, now, order):
        """Without an order, its thermostat keeps it ready."""
        tank = self.asset
        kw, full_soc = (order["power_kw"], tank.max_soc) if order else (tank.charge_kw, tank.ready_soc)
        draw_kw = float(tank.draw_kw(now.day)[now.slot])
        return self.charge(kw, full_soc, loss_per_hour=tank.loss_per_hour, draw_kw=draw_kw)
