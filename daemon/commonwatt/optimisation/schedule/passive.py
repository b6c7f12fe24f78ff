"""A schedule that needs no solver: what the assets would do if nobody looked at prices."""

import numpy as np

from commonwatt.optimisation.schedule.appraisal import Schedule
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Floats


def passive_schedule(day: Portfolio) -> Schedule:
    """Loads and stores make for their targets at once, as far as the connections allow."""
    power, net = day.idle_kw.copy(), day.idle_net_kw.copy()

    def room_kw(member: int) -> tuple[Floats, Floats]:
        """How much more the member may draw, and how much less."""
        total, (inward, outward) = net.sum(axis=0), day.grid_limits_kw
        return (
            np.minimum(day.import_limit_kw[member] - net[member], inward - total),
            np.minimum(day.export_limit_kw[member] + net[member], outward + total),
        )

    def move(asset: int, kwh: float, up_kw: Floats, down_kw: Floats) -> None:
        member = day.owner[asset]
        more, less = room_kw(member)
        room = np.minimum(up_kw, more) if kwh > 0 else np.minimum(down_kw, less)
        done = np.minimum(np.cumsum(room.clip(0)), abs(kwh) / day.hours)
        kw = np.sign(kwh) * np.diff(done, prepend=0)
        power[asset] += kw
        net[member] += kw

    loads, stores = day.loads, day.stores
    for row, asset in enumerate(loads.asset):
        move(asset, loads.owed_kwh[row], loads.up_kw[row], loads.down_kw[row])

    lacking = np.clip(stores.target_kwh, stores.min_kwh, stores.max_kwh) - stores.start_kwh
    surplus = lacking * stores.discharge_efficiency * ~stores.is_car[:, None]
    at_plug = np.where(lacking > 0, lacking / stores.charge_efficiency, surplus)
    for row, asset in enumerate(stores.asset):
        move(asset, at_plug[row, 0], stores.charge_kw[row], stores.discharge_kw[row])

    for row, asset in enumerate(day.panels.asset):
        member = day.owner[asset]
        curtailed = np.clip(-room_kw(member)[1], 0, day.panels.curtailable_kw[row])
        power[asset] += curtailed
        net[member] += curtailed
    return Schedule(day, power)
