"""The operator's batteries."""

import numpy as np

from commonwatt.optimisation.arrays import column
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.matrix import ABSENT, Matrix, Point, Terms, earlier
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.schema import Flags, Floats

# As a fraction of the model's unit of power.
NOISE = 1e-8


class PlantStores:
    """Each array has a row for each store."""

    def __init__(self, case: CommitmentCase) -> None:
        self._case, stores = case, case.storage
        self.most_in = column([store.charge_kw for store in stores])
        self.most_out = column([store.discharge_kw for store in stores])
        self.wear = column([store.wear_cost_per_kwh for store in stores])
        self.gain = case.hours * column([store.charge_efficiency for store in stores])
        self.loss = case.hours / column([store.discharge_efficiency for store in stores])
        size = column([store.capacity_kwh for store in stores])
        self.initial = size * column([store.initial_soc for store in stores])
        self.final = size * column([s.initial_soc if s.final_soc is None else s.final_soc for s in stores])
        # A store that is found outside its range may stay there, and go no further.
        self.lowest = np.minimum(size * column([store.min_soc for store in stores]), self.initial)
        self.highest = np.maximum(size * column([store.max_soc for store in stores]), self.initial)

    def missed_kwh(self, kw: Floats) -> Floats:
        stored = np.where(kw > 0, self.gain * kw, self.loss * kw).sum(axis=1, keepdims=True)
        return np.ravel(np.abs(self.initial + stored - self.final))

    def relaxed_offer(self, price: Floats | float = 0.0) -> Offer:
        """Stores that never fill or empty, for a bound."""
        return Offer.of((len(self.wear), self._case.slots), -self.most_in, self.most_out, price)


class StorageModel:
    """A store may charge and discharge at once, to waste energy, until it is caught doing so."""

    def __init__(self, matrix: Matrix, case: CommitmentCase, penalty_per_kwh: float) -> None:
        self._matrix, self._stores = matrix, (stores := PlantStores(case))
        every, slots = np.ones((len(case.storage), case.slots), np.bool_), np.arange(case.slots)
        self._in = matrix.columns(every, 0.0, stores.most_in)
        self._out = matrix.columns(every, 0.0, stores.most_out, stores.wear)
        self._directed = ~every
        self.charging = np.full(every.shape, ABSENT)
        """The choices that `branch` has added."""
        self.output: Terms = [(self._out, 1.0), (self._in, -1.0)]

        held = matrix.columns(every, stores.lowest, stores.highest)
        flows = [(self._in, -stores.gain), (self._out, stores.loss)]
        before = stores.initial * (slots == 0)
        matrix.rows(every, [(held, 1.0), (earlier(held), -1.0), *flows], before, before)
        # These hold because a store goes one way at a time, and leave little room for waste.
        matrix.rows(every, [(self._in, stores.gain), (earlier(held), 1.0)], upper=stores.highest - before)
        matrix.rows(every, [(self._out, -stores.loss), (earlier(held), 1.0)], lower=stores.lowest - before)
        matrix.rows(
            every,
            [(self._in, stores.most_out / matrix.unit_kw), (self._out, stores.most_in / matrix.unit_kw)],
            upper=stores.most_in * stores.most_out / matrix.unit_kw,
        )
        self.missed = matrix.columns(np.ones((2, len(every), 1)), 0.0, 0.0, penalty_per_kwh / case.hours)
        ending = [(held[:, -1:], 1.0), (self.missed[0], 1.0), (self.missed[1], -1.0)]
        matrix.rows(every[:, :1], ending, stores.final, stores.final)

    def drawn_kw(self, point: Point) -> Floats:
        return point[self._in] - point[self._out]

    def branch(self, point: Point) -> bool:
        """Give the search a choice of direction in every slot, for each store that goes both ways in any.

        Waste that is forbidden in one slot only moves to the next.
        """
        matrix, stores = self._matrix, self._stores
        both = self._caught(point).any(axis=1, keepdims=True) & np.ones_like(self._directed)
        self._directed |= both
        charging = matrix.columns(both, 0.0, 1.0, unit=1.0)
        matrix.rows(both, [(self._in, 1.0), (charging, -stores.most_in)], upper=0.0)
        matrix.rows(both, [(self._out, 1.0), (charging, stores.most_out)], upper=stores.most_out)
        self.charging[both] = charging[both]
        return bool(both.any())

    def direct(self, point: Point, like_kw: Floats | None) -> bool:
        """Wherever this point goes both ways, allow only that of `like_kw`, or else the one that prevails."""
        if not (both := self._caught(point)).any():
            return False
        stores = self._stores
        charging = (
            stores.gain * point[self._in] - stores.loss * point[self._out] if like_kw is None else like_kw
        ) > 0
        self._matrix.bound(np.where(charging, self._out, self._in)[both], 0.0, 0.0)
        return True

    def _caught(self, point: Point) -> Flags:
        both: Flags = np.minimum(point[self._in], point[self._out]) > NOISE * self._matrix.unit_kw
        both &= ~self._directed
        self._directed |= both
        return both
