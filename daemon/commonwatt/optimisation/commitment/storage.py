"""The operator's batteries."""

import numpy as np

from commonwatt.optimisation.arrays import column
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.schema import Flags, Floats
from commonwatt.solver.formulation import ABSENT, Formulation, Solution, Terms, shifted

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

    def __init__(self, program: Formulation, case: CommitmentCase, penalty_per_kwh: float) -> None:
        self._program, self._stores = program, (stores := PlantStores(case))
        every, slots = np.ones((len(case.storage), case.slots), np.bool_), np.arange(case.slots)
        self._in = program.add_columns(0.0, stores.most_in, where=every)
        self._out = program.add_columns(0.0, stores.most_out, stores.wear, where=every)
        self._directed = ~every
        self.charging = np.full(every.shape, ABSENT)
        """The choices that `branch` has added."""
        self.output: Terms = [(self._out, 1.0), (self._in, -1.0)]

        held = program.add_columns(stores.lowest, stores.highest, where=every)
        flows = [(self._in, -stores.gain), (self._out, stores.loss)]
        before = stores.initial * (slots == 0)
        program.add_rows([(held, 1.0), (shifted(held), -1.0), *flows], before, before, where=every)
        # These hold because a store goes one way at a time, and leave little room for waste.
        program.add_rows(
            [(self._in, stores.gain), (shifted(held), 1.0)], upper=stores.highest - before, where=every
        )
        program.add_rows(
            [(self._out, -stores.loss), (shifted(held), 1.0)], lower=stores.lowest - before, where=every
        )
        program.add_rows(
            [(self._in, stores.most_out / program.unit), (self._out, stores.most_in / program.unit)],
            upper=stores.most_in * stores.most_out / program.unit,
            where=every,
        )
        self.missed = program.add_columns(0.0, np.zeros((2, len(every), 1)), penalty_per_kwh / case.hours)
        ending = [(held[:, -1:], 1.0), (self.missed[0], 1.0), (self.missed[1], -1.0)]
        program.add_rows(ending, stores.final, stores.final)

    def drawn_kw(self, solution: Solution) -> Floats:
        return solution[self._in] - solution[self._out]

    def branch(self, solution: Solution) -> bool:
        """Give the search a choice of direction in every slot, for each store that goes both ways in any.

        Waste that is forbidden in one slot only moves to the next.
        """
        program, stores = self._program, self._stores
        both = self._caught(solution).any(axis=1, keepdims=True) & np.ones_like(self._directed)
        self._directed |= both
        charging = program.add_columns(0.0, 1.0, where=both, unit=1.0)
        program.add_rows([(self._in, 1.0), (charging, -stores.most_in)], upper=0.0, where=both)
        program.add_rows([(self._out, 1.0), (charging, stores.most_out)], upper=stores.most_out, where=both)
        self.charging[both] = charging[both]
        return bool(both.any())

    def direct(self, solution: Solution, like_kw: Floats | None) -> bool:
        """Wherever this point goes both ways, allow only that of `like_kw`, or else the one that prevails."""
        if not (both := self._caught(solution)).any():
            return False
        stores = self._stores
        charging = (
            stores.gain * solution[self._in] - stores.loss * solution[self._out]
            if like_kw is None
            else like_kw
        ) > 0
        self._program.bound(np.where(charging, self._out, self._in)[both], 0.0, 0.0)
        return True

    def _caught(self, solution: Solution) -> Flags:
        both: Flags = np.minimum(solution[self._in], solution[self._out]) > NOISE * self._program.unit
        both &= ~self._directed
        self._directed |= both
        return both
