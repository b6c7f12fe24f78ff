"""Forecasts and signals of any interval length are averaged onto a day's slots."""

from collections.abc import Iterable

import numpy as np

from commonwatt.calendar import SLOT_SECONDS, Day
from commonwatt.schema import Floats


def on_slots(day: Day, messages: Iterable[tuple[int, int, Floats]]) -> Floats:
    """Return each slot's mean over time, from (start, seconds, values) in order of arrival. The newest holds.

    A slot is NaN unless the messages together cover all of it.
    """
    messages = list(messages)
    boundaries = np.arange(day.start, day.end + 1, SLOT_SECONDS)
    cuts = [start + seconds * np.arange(len(values) + 1) for start, seconds, values in messages]
    edges = np.unique(np.clip(np.concatenate([boundaries, *cuts]), day.start, day.end))
    pieces = np.full(len(edges) - 1, np.nan)
    for start, seconds, values in messages:
        index = (edges[:-1] - start) // seconds
        covered = (index >= 0) & (index < len(values))
        pieces[covered] = values[index[covered]]
    weights = np.diff(edges) / SLOT_SECONDS
    return np.add.reduceat(pieces * weights, np.searchsorted(edges, boundaries[:-1]))
