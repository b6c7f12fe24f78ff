"""Where the registers of many meters only rise, the energy between two counts is just their difference."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from commonwatt.metering.bulk.columns import Columns, Extract, Window
from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.readings import ABSENT, UNREAD
from commonwatt.metering.registers import LEAP_FROM_ZERO_KW, LEAP_KW, PLAIN_SECONDS, USUAL_KW
from commonwatt.schema import Flags, Integers


class Counts(NamedTuple):
    """Each series is in order of meter and time."""

    together: Columns
    """The counts of meters whose registers all give the same directions."""
    apart: tuple[Columns, Columns] | None
    """The import and the export of the others."""
    is_irregular: Flags
    """Only `registers` can tell what these meters' counts mean."""


def steady_counts(stored: Columns, window: Window, up_to: int) -> Counts:
    instants = stored.where(stored.seconds == 0)
    is_sample, is_irregular = instants.directions == 0, np.zeros(stored.meters, np.bool_)
    counts = ~is_sample & (instants.entry <= up_to)
    # A later entry or a sample may be the nearest beyond the window, and hide the register that counts.
    if (has_later_entries := stored.any(stored.entry > up_to)).any():
        for side in (instants.start < window.around[0], instants.start > window.around[1]):
            is_irregular |= has_later_entries & instants.any(side) & ~instants.any(side & counts)
    if window.is_far:
        is_irregular |= instants.any(is_sample)

    points = instants.where(counts)
    is_apart = _is_apart(points)
    together = _series(points.where(~is_apart[points.meter]) if is_apart.any() else points, window)
    is_irregular |= _is_unsteady(together, window) | (_is_zero(together) & (not window.is_far))
    if window.is_far or not is_apart.any():
        return Counts(together, None, is_irregular | is_apart)

    points = points.where(is_apart[points.meter])
    absent = np.full(len(points), ABSENT)
    drawn, fed_in = (
        _series(each.where(each.directions > 0), window)
        for each in (replace(points, export_mwh=absent), replace(points, import_mwh=absent))
    )
    is_irregular |= (
        _is_unsteady(drawn, window) | _is_unsteady(fed_in, window) | (_is_zero(drawn) & _is_zero(fed_in))
    )
    # A direction is zero on a day without any count of it, so both must run for the same time.
    is_irregular |= (np.abs(_extent(drawn) - _extent(fed_in)) > PLAIN_SECONDS).any(axis=0)
    return Counts(together, (drawn, fed_in), is_irregular)


def spans(series: Columns, window: Window) -> Columns:
    """Return the intervals between one count and the next that touch the window."""
    between = Columns(
        series.meters,
        series.meter[1:],
        series.start[:-1],
        np.diff(series.start),
        np.diff(series.import_mwh),
        np.diff(series.export_mwh),
        series.estimated[1:],
        series.entry[1:],
    )
    return between.where(_goes_on(series) & (series.start[1:] > window.start) & (between.start < window.end))


def reaches(extract: Extract, new_spans: Integers) -> tuple[Integers, Flags]:
    """Return `registers.reach` of each meter's first and last new instant, and the irregular meters."""
    widened, is_irregular, done = new_spans.copy(), [], 0
    for stored in extract.parts():
        counts, rows = steady_counts(stored, extract.window, extract.up_to), slice(done, done + stored.meters)
        for series in (counts.together, *(counts.apart or ())):
            start, end = new_spans[rows][series.meter].T
            before, after = series.start < start, series.start > end
            is_next = _goes_on(series)
            before[:-1] &= ~(before[1:] & is_next)
            after[1:] &= ~(after[:-1] & is_next)
            np.minimum.at(widened[rows, 0], series.meter[before], series.start[before])
            np.maximum.at(widened[rows, 1], series.meter[after], series.start[after])
        is_irregular.append(counts.is_irregular)
        done = rows.stop
    return widened, np.concatenate(is_irregular)


def _series(points: Columns, window: Window) -> Columns:
    """Return one count for each instant, and beyond the window only the nearest."""
    points, _ = points.newest()
    is_next, is_beyond = _goes_on(points), np.zeros(len(points), np.bool_)
    is_beyond[:-1] = is_next & (points.start[1:] < window.around[0])
    is_beyond[1:] |= is_next & (points.start[:-1] > window.around[1])
    return points.where(~is_beyond)


def _is_unsteady(series: Columns, window: Window) -> Flags:
    """Return the meters that fail `registers.is_plain`. In a far window, only falls and leaps matter."""
    seconds = np.diff(series.start)
    most_kw, from_zero_kw = (LEAP_KW, LEAP_FROM_ZERO_KW) if window.is_far else (USUAL_KW, 0)
    most, from_zero = (seconds * (kw * MWH_PER_KWH // 3600) for kw in (most_kw, from_zero_kw))
    wrong = (seconds > PLAIN_SECONDS) & (not window.is_far)
    for counts in (series.import_mwh, series.export_mwh):
        steps = np.diff(counts)
        wrong |= (steps < 0) | (steps > most) | ((counts[:-1] == 0) & (steps > from_zero))
        wrong |= counts[:-1] == UNREAD
    return series.any(wrong & _goes_on(series))


def _is_apart(points: Columns) -> Flags:
    directions, of_meter = points.directions, np.zeros(points.meters, np.int8)
    of_meter[points.meter] = directions
    return points.any(directions != of_meter[points.meter])


def _is_zero(series: Columns) -> Flags:
    """Return the meters with a count of zero, which a gateway sends until it has heard its meter."""
    return series.any((series.import_mwh <= 0) & (series.export_mwh <= 0))


def _extent(series: Columns) -> Integers:
    """Return by meter the time of its first count and of its last."""
    extent, firsts = np.zeros((2, series.meters), np.int64), np.flatnonzero(np.diff(series.meter, prepend=-1))
    extent[:, series.meter[firsts]] = series.start[firsts], series.start[np.roll(firsts, -1) - 1]
    return extent


def _goes_on(series: Columns) -> Flags:
    """Return for each count whether the next is of the same meter."""
    same: Flags = series.meter[1:] == series.meter[:-1]
    return same
