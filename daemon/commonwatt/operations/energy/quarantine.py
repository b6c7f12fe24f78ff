"""The second step finds the slots of a day that hold a spike or a leap, which then count as gaps."""

from collections import defaultdict

import numpy as np

from commonwatt.calendar import Day
from commonwatt.community.community import Community
from commonwatt.metering.bulk.columns import Window
from commonwatt.metering.energy import Energy
from commonwatt.metering.estimation import BASIS_DAYS
from commonwatt.metering.leaps import may_have_leapt
from commonwatt.metering.meter_rows import MeterRows
from commonwatt.metering.spikes import find_spikes, suspect_rows, with_gaps
from commonwatt.operations.energy.leaps import accepted_slots, findings, judges_leaps, with_great_steps
from commonwatt.operations.energy.runs import read_energy
from commonwatt.operations.ports import Ledger
from commonwatt.schema import Flags


def implausible_slots(
    community: Community, ledger: Ledger, day: Day, rows: MeterRows, read: Energy
) -> dict[int, Flags]:
    """Return the slots that are not believed, by row of `read`, for the rows that have any."""

    def weeks_before(row: int) -> Energy:
        start = community.calendar.after(day, -BASIS_DAYS).start
        return read_energy(ledger, [rows.meters[row]], start, day.start)

    judges = judges_leaps(community)
    wrong, caught_up = _judged_steps(community, ledger, day, rows, read) if judges else ({}, {})
    suspects = suspect_rows(read, rows.suspect_above_kw)
    spikes = find_spikes(with_gaps(read, wrong), suspects, rows.owners, weeks_before)
    accepted = accepted_slots(ledger, day) if spikes and judges else {}
    for row, slots in spikes.items():
        is_true = caught_up.get(row, np.False_) | accepted.get(rows.meters[row], np.False_)
        wrong[row] = wrong.get(row, np.False_) | (slots & ~is_true)
    return {row: slots for row, slots in wrong.items() if slots.any()}


def _judged_steps(
    community: Community, ledger: Ledger, day: Day, rows: MeterRows, read: Energy
) -> tuple[dict[int, Flags], dict[int, Flags]]:
    """Return by row the slots of leaps, and those of counts that catch up after standing still."""
    window, leapt, caught_up = Window(day.start, day.end), dict[int, Flags](), dict[int, Flags]()
    suspects = defaultdict(list)
    for row in np.flatnonzero(may_have_leapt(read)).tolist():
        suspects[rows.meters[row]].append(row)
    for meter, stored in with_great_steps(ledger, list(suspects), window):
        for row in suspects[meter]:
            for each in findings(community, ledger, meter, rows.owners[row], stored, window):
                if not each.step.is_dropped:
                    slots = leapt if each.is_leap else caught_up
                    slots[row] = slots.get(row, np.False_) | each.within(day.start, day.end)
    return leapt, caught_up
