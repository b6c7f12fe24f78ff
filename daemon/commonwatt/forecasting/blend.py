"""A forecast is a profile plus terms, whose weights are fitted to the community's own recent errors.

Load, solar and wind each have one set of weights for all members, so a new member needs no history to get
them. No weather data is used. Solar comes out a few percent high in all, as most days beat the mean.
"""

from collections.abc import Sequence

import numpy as np

from commonwatt.assets.equipment import Family
from commonwatt.calendar import Day
from commonwatt.forecasting.terms import AtTheGates, terms
from commonwatt.schema import Floats

# The weights of a community with no history. A term that is not listed starts from zero. They are round
# numbers, chosen with the benchmark's CityLearn homes and RTS-GMLC in view, which may flatter their scores.
STARTING_WEIGHTS: dict[Family, dict[str, float]] = {
    "load": {
        "day_type": 0.4,
        "weekday": 0.1,
        "last_hours": 0.15,
        "everyone": 0.15,
        "last_day": 0.15,
        "overnight": 0.2,
        "smoother": 0.3,
    },
    "solar": {"last_hours": 0.2, "last_day": 0.1, "clear_sky": 0.2},
    "wind": {"last_hours": 0.2, "overnight": 0.2, "flatter": 0.5},
}
# Moving a weight by 1 has to save as much as the squared error of this many days.
STIFFNESS_DAYS = 25.0
# Beyond this many mean errors, an error counts by its size and not its square. Dull days are no outliers, and
# a solar forecast that discounts them is too high on the whole.
LARGE_ERROR: dict[Family, float] = {"load": 1.0, "solar": 10.0, "wind": 3.0}
# A profile of fewer days has other faults than the one that the weights will be used on.
SETTLING_DAYS = 3
# A few weights need no more rows than this, and it bounds the memory for any number of members.
ROWS_AT_ONCE = 256


def blend(days: Sequence[Day], kw: Floats, gate: int, family: Family) -> Floats:
    """Forecast the last of `days` by row and quarter-hour, with NaN where nothing is known.

    See `AtTheGates`.
    """
    batches = -(-kw.shape[1] // ROWS_AT_ONCE)
    heard = np.flatnonzero(~np.isnan(np.fmax.reduce(kw, axis=0)).all(axis=1))
    sample = heard[:: -(-len(heard) // ROWS_AT_ONCE) or 1]
    weights = _fitted(days, _without_spikes(kw[:, sample]), gate, family)

    forecast = np.empty(kw.shape[1:])
    for batch in range(batches):
        some = _without_spikes(kw[:, batch::batches])
        profile, found = terms(AtTheGates(days, some, gate, np.array([len(kw)])), family)
        blended = (profile + sum(weights.get(name, 0.0) * term for name, term in found.items()))[0]
        # Only a meter that has exported will export, and the sun shines only at hours when it has shone.
        least = np.fmin.reduce(some, axis=(0, 2))[:, None].clip(max=0)
        most = (
            np.fmax.reduce(some, axis=0) if family == "solar" else np.fmax.reduce(some, axis=(0, 2))[:, None]
        )
        forecast[batch::batches] = blended.clip(least, most.clip(0))
    return forecast


def _without_spikes(kw: Floats) -> Floats:
    """Nothing counts for more than twice a row's third highest daily peak, once it has five days with any."""
    kw = kw.astype(np.float64, copy=False)
    peaks = np.nan_to_num(np.fmax.reduce(np.abs(kw), axis=2))
    third = np.sort(peaks, axis=0)[-3:][0]
    cap = np.where((peaks > 0).sum(axis=0) >= 5, 2 * third, np.inf)[:, None]
    return kw.clip(-cap, cap)


def _fitted(days: Sequence[Day], kw: Floats, gate: int, family: Family) -> dict[str, float]:
    """Fit weights by ridge regression toward the starting ones, reweighted for the loss of Huber (1964).

    Half of the loss is on single rows, which set-points rest on, and half on their sum, which is traded.
    """
    targets = np.flatnonzero(~np.isnan(kw).all(axis=(1, 2)))[SETTLING_DAYS:]
    if not len(targets):
        return STARTING_WEIGHTS[family]
    profile, found = terms(AtTheGates(days, kw, gate, targets), family)
    known = ~np.isnan(kw[targets] - profile)
    missed = np.where(known, kw[targets] - profile, 0.0)
    offered = np.stack([term * known for term in found.values()], axis=2)
    summed = offered.sum(axis=1, keepdims=True), missed.sum(axis=1, keepdims=True), known.any(axis=1).sum()
    weights = start = np.array([STARTING_WEIGHTS[family].get(name, 0.0) for name in found])
    for _ in range(2):
        square, cross = STIFFNESS_DAYS * np.eye(len(start)), STIFFNESS_DAYS * start
        for x, y, slots in ((offered, missed, known.sum()), summed):
            error = np.abs(y - weights @ x)
            if error.sum() > 1e-9 * slots:
                trust = 1 / np.maximum(error, LARGE_ERROR[family] * error.sum() / slots)
                trusted = x * (trust * len(targets) / 2 / (trust * error**2).sum())[:, :, None]
                square = square + (trusted @ x.swapaxes(2, 3)).sum(axis=(0, 1))
                cross = cross + (trusted @ y[..., None]).sum(axis=(0, 1, 3))
        weights = np.linalg.lstsq(square, cross)[0]
    return dict(zip(found, weights.tolist(), strict=True))
