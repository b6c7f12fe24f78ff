"""The operator's batteries are modelled here."""

import numpy as np

from commonwatt.arrays import column
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.schema import Flags, Floats
from commonwatt.solver.formulation import ABSENT, Formulation, Solution, Terms, shifted

# Less than this fraction of the model's unit of power is rounding.
NOISE = 1e-8


class PlantStores:
    """Each array has a row for each store."""

    def __init__(self, case: CommitmentCase) -> None:
        self._case, stores = case, case.storage
        self.charge_kw = column([store.charge_kw for store in stores])
        self.discharge_kw = column([store.discharge_kw for store in stores])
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
        """Return the offer of stores that never fill or empty, which serves for a bound."""
        return Offer.of((len(self.wear), self._case.slots), -self.charge_kw, self.discharge_kw, price)


class PlantStoreModel:
    """A store may charge and discharge at once, which wastes energy, until a solution does so."""

    def __init__(self, program: Formulation, case: CommitmentCase, penalty_per_kwh: float) -> None:
        self._program, self._stores = program, (stores := PlantStores(case))
        every, slots = np.ones((len(case.storage), case.slots), np.bool_), np.arange(case.slots)
        self._in = program.add_columns(0.0, stores.charge_kw, where=every)
        self._out = program.add_columns(0.0, stores.discharge_kw, stores.wear, where=every)
        self._directed = ~every
        self.charging = np.full(every.shape, ABSENT)
        """The binary columns that `branch` has added."""
        self.output: Terms = [(self._out, 1.0), (self._in, -1.0)]

        held = program.add_columns(stores.lowest, stores.highest, where=every)
        flows = [(self._in, -stores.gain), (self._out, stores.loss)]
        before = stores.initial * (slots == 0)
        program.add_rows([(held, 1.0), (shifted(held), -1.0), *flows], before, before)
        # These hold because a store goes one way at a time, and leave little room for waste.
        program.add_rows([(self._in, stores.gain), (shifted(held), 1.0)], upper=stores.highest - before)
        program.add_rows([(self._out, -stores.loss), (shifted(held), 1.0)], lower=stores.lowest - before)
        program.add_rows(
            [(self._in, stores.discharge_kw / program.unit), (self._out, stores.charge_kw / program.unit)],
            upper=stores.charge_kw * stores.discharge_kw / program.unit,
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
        both = self._new_simultaneous(solution).any(axis=1, keepdims=True) & np.ones_like(self._directed)
        self._directed |= both
        charging = program.add_columns(0.0, 1.0, where=both, unit=1.0)
        program.add_rows([(self._in, 1.0), (charging, -stores.charge_kw)], upper=0.0, where=both)
        program.add_rows(
            [(self._out, 1.0), (charging, stores.discharge_kw)], upper=stores.discharge_kw, where=both
        )
        self.charging[both] = charging[both]
        return bool(both.any())

    def fix_direction(self, solution: Solution, reference_kw: Floats | None) -> bool:
        """Where a store goes both ways, allow only the way of `reference_kw`, or else the prevailing one."""
        if not (both := self._new_simultaneous(solution)).any():
            return False
        stored = self._stores.gain * solution[self._in] - self._stores.loss * solution[self._out]
        charging = (stored if reference_kw is None else reference_kw) > 0
        self._program.bound(np.where(charging, self._out, self._in)[both], 0.0, 0.0)
        return True

    def _new_simultaneous(self, solution: Solution) -> Flags:
        both: Flags = np.minimum(solution[self._in], solution[self._out]) > NOISE * self._program.unit
        both &= ~self._directed
        self._directed |= both
        return both
