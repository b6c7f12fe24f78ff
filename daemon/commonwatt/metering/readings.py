"""Readings of meters and files are held as arrays. Ledgers keep these bytes, so the layout is a format."""

from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from commonwatt.calendar import DAY_SECONDS, SLOT_SECONDS
from commonwatt.schema import Floats


class Origin(IntEnum):
    GATEWAY = 0
    FILE = 1
    FILE_REGISTERS = 2
    """An interval that was worked out from a file's registers, and so may be a leap."""


READING = np.dtype(
    [
        ("start", "<i8"),
        ("seconds", "<i4"),  # Zero for a reading at an instant: registers, or only charge or power.
        ("import_mwh", "<i8"),
        ("export_mwh", "<i8"),
        ("soc", "<f4"),  # At the end of the interval.
        ("power_kw", "<f4"),
        ("origin", "u1"),
        ("estimated", "?"),  # For a register: the count is true, but when it got there is a guess.
        ("entry", "<i8"),  # The ledger's entry that brought it, which orders readings whatever the clock did.
        ("known_at", "<i8"),
    ]
)
Readings: TypeAlias = NDArray[Any]
_SAID = ["start", "seconds", "import_mwh", "export_mwh", "soc", "power_kw"]
_SAID_PACKED = np.dtype([(name, READING[name]) for name in _SAID])

ABSENT = -1
# A file of one direction has no value here, so a reading of the other direction does not make it zero.
# As a register's count, it is a break: no energy is worked out between the counts on its two sides.
UNREAD = -2
# No connection of a community draws more.
MOST_KW = 100_000
LONGEST_SECONDS = 62 * DAY_SECONDS
# A gateway whose clock was never set counts from 1970.
EARLIEST = 631_152_000  # 1990
# Enough for a wrong clock or zone, which should not cost a reading.
AHEAD_SECONDS = DAY_SECONDS


def readings(
    start: ArrayLike,
    seconds: ArrayLike,
    import_mwh: ArrayLike = ABSENT,
    export_mwh: ArrayLike = ABSENT,
    *,
    soc: ArrayLike = np.nan,
    power_kw: ArrayLike = np.nan,
    from_file: bool = False,
    estimated: bool = False,
    counted: bool = False,
) -> Readings:
    made = np.zeros(np.size(start), READING)
    made["start"], made["seconds"] = start, seconds
    made["import_mwh"], made["export_mwh"] = import_mwh, export_mwh
    made["soc"], made["power_kw"], made["estimated"] = soc, power_kw, estimated
    if from_file:
        made["origin"] = Origin.FILE_REGISTERS if counted else Origin.FILE
    return made


def joined(parts: list[Readings]) -> Readings:
    """Join readings, ten times faster than `np.concatenate`, which compares the fields of each part."""
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), READING)


def ends(stored: Readings) -> NDArray[np.int64]:
    instants: NDArray[np.int64] = stored["start"] + stored["seconds"]
    return instants


def is_register(stored: Readings) -> NDArray[np.bool_]:
    counted = (stored["import_mwh"] != ABSENT) | (stored["export_mwh"] != ABSENT)
    flags: NDArray[np.bool_] = (stored["seconds"] == 0) & counted
    return flags


def is_from_file(stored: Readings) -> NDArray[np.bool_]:
    flags: NDArray[np.bool_] = stored["origin"] != Origin.GATEWAY.value
    return flags


def is_from_file_registers(stored: Readings) -> NDArray[np.bool_]:
    flags: NDArray[np.bool_] = stored["origin"] == Origin.FILE_REGISTERS.value
    return flags


def among(these: Readings, those: Readings) -> NDArray[np.bool_]:
    """Return whether each of these says the same as one of those, whenever and however that came."""
    return np.isin(_said(these), _said(those[np.isin(those["start"], these["start"])]))


def _said(stored: Readings) -> NDArray[np.bytes_]:
    return stored[_SAID].astype(_SAID_PACKED).view(f"S{_SAID_PACKED.itemsize}")


def at_boundaries(stored: Readings, field: str, start: int, end: int) -> Floats:
    """Return `soc` or `power_kw` at each boundary of the slots: the last sample nearest to it, or NaN."""
    values = np.full((end - start) // SLOT_SECONDS + 1, np.nan)
    samples = stored[~np.isnan(stored[field])]
    order = (instants := ends(samples)).argsort(kind="stable")
    boundary = (instants[order] + (SLOT_SECONDS // 2 - start)) // SLOT_SECONDS
    inside = (boundary >= 0) & (boundary < len(values))
    values[boundary[inside]] = samples[field][order[inside]].astype(np.float64).round(6)
    return values


def holes(offered: Readings) -> Readings:
    """Return marks for the gaps between intervals, if these are in order and all give just one direction."""
    given = [name for name in ("import_mwh", "export_mwh") if (offered[name] != ABSENT).any()]
    seconds = offered["start"][1:] - ends(offered)[:-1]
    gaps = (seconds > 0) & (seconds <= LONGEST_SECONDS) & (len(given) == 1)
    marks = readings(ends(offered)[:-1][gaps], seconds[gaps], from_file=True)
    marks[given[0] if given else "import_mwh"] = UNREAD
    return marks


def is_hole(stored: Readings) -> NDArray[np.bool_]:
    flags: NDArray[np.bool_] = (stored["import_mwh"] == UNREAD) | (stored["export_mwh"] == UNREAD)
    return flags


def without_repeats(known: Readings, offered: Readings) -> Readings:
    """Return the offered intervals, but for those that repeat what holds in each direction that they give."""
    registered = known["entry"][is_register(known)].max(initial=-1)
    known, repeats = known[(known["seconds"] > 0) & ~is_hole(known)], np.ones(len(offered), np.bool_)
    if not len(known) or not len(offered):
        return offered
    for channel in ("import_mwh", "export_mwh"):
        repeats &= (offered[channel] == ABSENT) | _repeats(
            known[known[channel] != ABSENT], offered, channel, registered
        )
    fresh: Readings = offered[~repeats]
    return fresh


def _repeats(known: Readings, offered: Readings, channel: str, registered: int) -> NDArray[np.bool_]:
    if not len(known):
        return np.zeros(len(offered), np.bool_)
    edges = np.unique(np.concatenate([known["start"], ends(known), offered["start"], ends(offered)]))
    newest = topmost(np.searchsorted(edges, known["start"]), np.searchsorted(edges, ends(known)), len(edges))
    first, last = np.searchsorted(edges, offered["start"]), np.searchsorted(edges, ends(offered)) - 1
    stretch = np.cumsum(np.diff(newest, prepend=-2) != 0)
    repeats: NDArray[np.bool_] = (newest[first] >= 0) & (stretch[first] == stretch[last])
    for field in ("start", "seconds", channel):
        repeats &= known[field][newest[first]] == offered[field]
    # An interval that a file states vouches for the same step of a register, so it is new.
    repeats &= is_from_file_registers(offered) | ~is_from_file_registers(known)[newest[first]]
    if registered >= 0:  # Only a later file outranks registers.
        repeats &= (is_from_file(known) & (known["entry"] > registered))[newest[first]]
    return repeats


def topmost(first: NDArray[np.intp], stop: NDArray[np.intp], pieces: int) -> NDArray[np.intp]:
    """Lay ranges `first:stop` over each other in order, and return for each piece the one on top, or -1."""
    counts, top = stop - first, np.full(pieces, -1)
    # Each range is two overlapping blocks of a power of two, so that a long one takes no more memory.
    for power in reversed(range(int(counts.max(initial=0)).bit_length())):
        width = 1 << power
        top[width:] = np.maximum(top[width:], top[:-width])
        layer = np.flatnonzero(counts >> power == 1)
        np.maximum.at(top, first[layer], layer)
        if power:
            np.maximum.at(top, stop[layer] - width, layer)
    return top
