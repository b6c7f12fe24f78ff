"""Helpers for arrays with a row for each asset and a column for each slot. No checker uses them."""

from collections.abc import Sequence

import numpy as np

from commonwatt.schema import Flags, Floats, Integers


def column(values: Sequence[float]) -> Floats:
    """Return one value for each asset, which holds in every slot."""
    return np.array(values, np.float64).reshape(-1, 1)


def limits(values: Sequence[float | None]) -> Floats:
    """Return a column in which a limit that is left out is infinite."""
    return column([np.inf if value is None else value for value in values])


def table(series: Sequence[Floats | float], slots: int) -> Floats:
    """Return a row for each series, which may be one number for all slots."""
    rows = np.empty((len(series), slots))
    for n, row in enumerate(series):
        rows[n] = row
    return rows


def summed(rows: Floats, label: Integers, count: int) -> Floats:
    """Return, for each label below `count`, the sum of the rows that carry it."""
    width = rows.shape[1]
    cells = (label[:, None] * width + np.arange(width)).ravel()
    return np.bincount(cells, rows.ravel(), count * width).reshape(count, width).astype(np.float64)


def mean_by_label(rows: Floats, label: Integers) -> Floats:
    """Return the rows with each replaced by the mean of all that carry its label."""
    sizes = np.bincount(label)
    mean: Floats = summed(rows, label, len(sizes))[label] / sizes[label, None]
    return mean


def labels(*tables: Floats | Integers | Flags) -> Integers:
    """Number the rows from 0, with one number for rows that are equal in every table."""
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(row.tobytes(), len(seen)) for row in np.column_stack(tables)], np.int64)


def first_known(*choices: Floats | float | None) -> Floats:
    """Return in each slot the first of the choices that is not NaN."""
    known = None
    for choice in choices:
        if choice is not None:
            known = (
                np.array(choice, np.float64) if known is None else np.where(np.isnan(known), choice, known)
            )
    return np.array(np.nan) if known is None else known


def zero_filled(values: Floats) -> Floats:
    """Return a copy with zero in place of NaN. For a day's slots, `np.nan_to_num` is far slower."""
    return np.where(np.isnan(values), 0.0, values)
