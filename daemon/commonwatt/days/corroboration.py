"""A least-squares line tells whether a connection meter bears out a movement that an asset claims.

Every array has a row for each asset and a column for each slot, as running accounts judge all assets at once.
"""

from typing import NamedTuple

import numpy as np

from commonwatt.schema import Flags, Floats

# Less power than this is rounding.
NO_KW = 1e-3
# A movement that is short by less than this part of it counts in full.
TOLERANCE = 0.1


class Corroboration(NamedTuple):
    """Each of these is a column. Where the readings are unclear, a movement is neither shown nor refuted."""

    shown: Floats
    """The part of it that they bear out."""
    is_refuted: Flags


def corroborated(claimed_kw: Floats, seen_kw: Floats) -> Corroboration:
    """Tell how much of a movement is in what was seen, by the slope of a line through the day.

    More than half of it must be there. The steps from slot to slot tell that best, since a forecast errs for
    hours on end; the levels can make up for steps that an hourly meter blurs. It then counts in full, unless
    it is clearly less. It is refuted if what is missing of it is larger than all else that the line leaves
    unexplained, so that a poor forecast alone accuses nobody.
    """
    known = ~np.isnan(claimed_kw + seen_kw)
    both = np.where(known, np.array([claimed_kw, seen_kw]), 0.0)
    is_claimed, steps = _is_any(both[0]), _steps(both, known)
    # A steady claim has no shape to look for, only a level.
    has_shape = _is_any(steps[0])
    mean = both.sum(axis=-1, keepdims=True) / np.maximum(known.sum(axis=-1, keepdims=True), 1)
    claimed, seen = levels = (both - mean * has_shape) * known
    (slope, _), (by_steps, error) = _slope(*levels), _slope(*np.where(has_shape, steps, levels))
    part = np.maximum(by_steps, (by_steps + slope) / 2)
    is_shown = is_claimed & (part > 0.5)
    missing, unexplained = _norm((1 - slope) * claimed), _norm(seen - slope * claimed)
    return Corroboration(
        shown=np.where(part + 2 * error < 1 - TOLERANCE, part, 1.0) * is_shown,
        is_refuted=is_claimed & ~is_shown & (slope < 0.5) & (missing > unexplained),
    )


def _is_any(kw: Floats) -> Flags:
    return np.array((abs(kw) > NO_KW).any(axis=-1, keepdims=True))


def _steps(kw: Floats, known: Flags) -> Floats:
    """Return the change in each known slot since the known slot before it, and zero elsewhere."""
    last = np.maximum.accumulate(np.where(known, np.arange(known.shape[1]), -1), axis=1)[:, :-1]
    steps = np.zeros(kw.shape)
    before = kw[:, np.arange(len(known))[:, None], last]
    steps[..., 1:] = (kw[..., 1:] - before) * (known[:, 1:] & (last >= 0))
    return steps


def _slope(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return the slope of a line through zero, and its standard error as White (1980) gives it."""
    squares = (x * x).sum(axis=-1, keepdims=True)
    squares[squares == 0] = 1.0
    slope = (x * y).sum(axis=-1, keepdims=True) / squares
    return slope, _norm(x * (y - slope * x)) / squares


def _norm(x: Floats) -> Floats:
    norm: Floats = np.sqrt((x * x).sum(axis=-1, keepdims=True))
    return norm
