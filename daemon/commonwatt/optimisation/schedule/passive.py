"""A passive schedule needs no solver: it is what the assets would do if nobody looked at prices."""

import numpy as np

from commonwatt.optimisation.schedule.appraisal import Schedule
from commonwatt.optimisation.schedule.portfolio import Portfolio


def passive_schedule(day: Portfolio) -> Schedule:
    """Let each asset make for its target, as far as the connections allow. Curtailment is the last resort."""
    power, net, (inward, outward) = day.idle_kw.copy(), day.idle_net_kw.copy(), day.grid_limits_kw
    for block in sorted(day.blocks, key=lambda block: block is day.panels):
        for row, asset in enumerate(block.asset):
            member, total = day.owner[asset], net.sum(axis=0)
            more_kw = np.minimum(day.import_limit_kw[member] - net[member], inward - total)
            less_kw = np.minimum(day.export_limit_kw[member] + net[member], outward + total)
            kw = block.passive_kw(row, more_kw, less_kw)
            power[asset] += kw
            net[member] += kw
    return Schedule(day, power)
