"""A load shifts no further than it may, never below zero, and keeps the day's energy."""

import numpy as np

from commonwatt.assets.check import ScheduleAudit
from commonwatt.assets.load.settings import LoadCase
from commonwatt.schema import Floats


def check(load: LoadCase, kw: Floats, audit: ScheduleAudit) -> float:
    unshifted = audit.by_slot(load.kw)
    shift = (kw - unshifted)[audit.now :]
    missed = abs(audit.hours * shift.sum(keepdims=True) - load.owed_kwh)
    audit.require(load.id, "owed_kwh", missed, audit.slots - 1)
    audit.require_power(
        load, kw, np.maximum(unshifted - load.shift_kw, 0), unshifted + load.shift_kw, unshifted
    )
    return load.discomfort * audit.hours * float(shift @ shift)
