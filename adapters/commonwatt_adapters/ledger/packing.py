"""This defines the bytes of a packed row. Many rows are packed or unpacked at once, one field at a time.

Each field is kept as its first value, the least step from one value to the next, and by how much each step
exceeds that, in as few bytes as the row needs. So a field that is constant or rises evenly needs none.
A row is its `_HEAD`, each field's excesses in turn, and a CRC-32.
"""

import zlib
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from commonwatt.metering.readings import READING, Readings
from commonwatt.schema import Integers

FIELDS: tuple[str, ...] = READING.names or ()
# Floats and flags are taken by their bits. Sums wrap around, so nothing is lost where a step overflows.
_BITS = np.dtype([(name, f"<i{READING[name].itemsize}") for name in FIELDS])
_HEAD = np.dtype(
    [
        ("count", "<u4"),
        ("first", _BITS),
        ("least", _BITS),
        ("width", "u1", len(FIELDS)),
        ("thousands", "?", len(FIELDS)),  # Most meters count whole Wh.
    ]
)
_MOST = np.array([256**width - 1 for width in range(9)], np.uint64)
# The CRC-32 of any bytes that end in their own.
_SOUND = 0x2144DF1C


def pack(stored: Readings, firsts: Integers) -> list[bytes]:
    """Return the readings as packed rows, of which one begins at each of `firsts`."""
    counts, bits = np.diff(firsts, append=len(stored)), stored.view(_BITS)
    heads = np.zeros(len(firsts), _HEAD)
    heads["count"], heads["first"] = counts, bits[firsts]
    bodies = []
    for place, name in enumerate(FIELDS):
        values = bits[name].astype(np.int64)
        steps = np.diff(values, prepend=0)
        # The step into a row is never used. As a copy of the next it widens nothing.
        steps[firsts] = np.where(counts > 1, steps[np.minimum(firsts + 1, len(steps) - 1)], 0)
        least = np.minimum.reduceat(steps, firsts)
        heads["least"][name] = least
        excess = (steps - np.repeat(least, counts)).astype("<u8")
        if excess.any():
            thousands = np.logical_and.reduceat(excess // 1000 * 1000 == excess, firsts)
            excess = np.where(np.repeat(thousands, counts), excess // 1000, excess).astype("<u8")
            width = np.searchsorted(_MOST, np.maximum.reduceat(excess, firsts))
            heads["width"][:, place], heads["thousands"][:, place] = width, thousands
            used = np.repeat(np.arange(8) < width[:, None], counts, axis=0)
            bodies.append(_cut(excess.view(np.uint8)[used.ravel()].tobytes(), width * counts))
    rows = map(
        b"".join, zip(_cut(heads.tobytes(), np.full(len(heads), _HEAD.itemsize)), *bodies, strict=True)
    )
    return [row + zlib.crc32(row).to_bytes(4, "little") for row in rows]


def counts_of(rows: Sequence[bytes]) -> Integers:
    """Return how many readings each packed row holds."""
    return np.frombuffer(b"".join([row[:4] for row in rows]), "<u4").astype(np.int64)


class Packed:
    """This unpacks the readings of some rows, one row after the other."""

    def __init__(self, rows: Sequence[bytes]) -> None:
        if set(map(zlib.crc32, rows)) - {_SOUND}:
            raise ValueError("a row of readings in the ledger is damaged; restore a backup")
        data = b"".join([*rows, bytes(_HEAD.itemsize)])
        sizes = np.fromiter(map(len, rows), np.int64, len(rows))
        begins = sizes.cumsum() - sizes
        self._heads = _at_every_byte(data, f"V{_HEAD.itemsize}")[begins].view(_HEAD)
        self._words = _at_every_byte(data, "<i8")
        self.counts: Integers = self._heads["count"].astype(np.int64)
        self._firsts = self.counts.cumsum() - self.counts
        lengths = self._heads["width"] * self.counts[:, None]
        self._bodies = begins[:, None] + _HEAD.itemsize + lengths.cumsum(axis=1) - lengths

    def field(self, name: str) -> NDArray[Any]:
        place, counts = FIELDS.index(name), self.counts
        first, least = self._heads["first"][name], self._heads["least"][name]
        width = self._heads["width"][:, place].astype(np.int64)
        if not (width.any() or least.any()):
            return np.repeat(first, counts).view(READING[name])
        steps = least.astype(np.int64).repeat(counts)
        if width.any():
            at = width.repeat(counts)
            at *= np.arange(len(at))
            at += (self._bodies[:, place] - self._firsts * width).repeat(counts)
            excess = self._words[at]
            excess &= _MOST.view(np.int64)[width].repeat(counts)
            if (thousands := self._heads["thousands"][:, place]).any():
                excess *= np.where(thousands, 1000, 1).repeat(counts)
            steps += excess
        values: Integers = steps.cumsum(out=steps)
        values += (first - values[self._firsts]).repeat(counts)
        return values.astype(_BITS[name], copy=False).view(READING[name])

    def loose(self) -> list[bytes]:
        """Return each row as it was before packing."""
        stored = np.empty(self.counts.sum(), READING)
        for name in FIELDS:
            stored[name] = self.field(name)
        return _cut(stored.tobytes(), self.counts * READING.itemsize)


def _at_every_byte(data: bytes, kind: str) -> NDArray[Any]:
    return np.ndarray(len(data) - np.dtype(kind).itemsize + 1, kind, data, strides=(1,))


def _cut(data: bytes, sizes: Integers) -> list[bytes]:
    return [data[start:stop] for start, stop in pairwise([0, *sizes.cumsum().tolist()])]
