"""Committed units keep the limits of Hui et al. (2022), eq. 4 and 8, and those of PGLib-UC."""

import numpy as np

from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.formulation import Formulation, Terms, shifted


class CommittedUnits:
    """A commitment leaves each unit a range of output in each slot, which is counted from its minimum.

    `on` may reach beyond the case, so that a unit comes down in time for a stop there.
    """

    def __init__(self, fleet: Fleet, on: Flags) -> None:
        self.fleet, slots = fleet, fleet.case.slots
        # The first column is the slot before the case.
        state = np.hstack([fleet.was_on, on])
        ahead = np.arange(state.shape[1])
        stop = np.minimum.accumulate(np.where(state, np.inf, ahead)[:, ::-1], axis=1)[:, ::-1]
        to_go = np.where(state, stop - ahead - 1, 0.0)[:, : slots + 1]
        descent = np.where(to_go > 0, fleet.ramp_down_kw, 0.0) * np.where(
            np.isinf(to_go) | (to_go == 0), 1.0, to_go
        )
        in_time = np.where(np.isinf(to_go), np.inf, fleet.last_output_kw + descent)

        self.on = on = on[:, :slots]
        self.initial_kw = np.minimum(fleet.initial_kw, in_time[:, :1])
        """The output before the first slot, moved to where the unit can keep its limits."""
        ceiling = np.minimum(fleet.range_kw, np.where(state[:, :slots], np.inf, fleet.startup_kw))
        ceiling = np.minimum(ceiling, np.where(to_go[:, 1:] == 0, fleet.shutdown_kw, np.inf))
        ceiling[:, :1] = np.fmin(ceiling[:, :1], self.initial_kw + fleet.ramp_up_kw)
        self.ceiling = on * ceiling
        """The limit on output and reserve together."""
        self.most = np.minimum(self.ceiling, in_time[:, 1:])
        self.floor = np.zeros_like(self.most)
        self.floor[:, :1] = np.fmax(self.initial_kw - fleet.ramp_down_kw, 0.0).clip(max=self.most[:, :1])

    def offer(self) -> Offer:
        return pieces_offer(self.fleet, self.on, self.floor, self.most)

    def output(self, pieces_kw: Floats) -> Floats:
        """Return each unit's whole output, from the power in the rows of the offer."""
        kw: Floats = pieces_kw.reshape(len(self.fleet.piece_kw), *self.on.shape).sum(axis=0)
        return kw

    def keeps_ramps(self, kw: Floats) -> bool:
        fleet = self.fleet
        change = np.diff(kw - fleet.min_kw * self.on)
        return bool(
            (
                (change <= fleet.ramp_up_kw + fleet.tolerance_kw)
                & (-change <= fleet.ramp_down_kw + fleet.tolerance_kw)
            ).all()
        )

    def headroom(self, kw: Floats) -> Floats:
        """Return the power that each unit could add within the slot."""
        above, reach = kw - self.fleet.min_kw * self.on, self.ceiling.copy()
        reach[:, 1:] = np.minimum(reach[:, 1:], above[:, :-1] + self.fleet.ramp_up_kw)
        return (reach - above).clip(0)

    def constrain(self, program: Formulation, pieces: Integers, reserved: Flags) -> Terms:
        """Add the ramps between the offer's columns, and return each unit's reserve."""
        fleet, on = self.fleet, self.on
        pieces = pieces.reshape(len(fleet.piece_kw), *on.shape)
        reserve = program.add_columns(where=on & reserved)
        program.add_rows(
            [(pieces, 1.0), (reserve, 1.0)], upper=fleet.min_kw + self.ceiling, where=on & reserved
        )
        steady = np.zeros_like(on)
        steady[:, 1:] = on[:, 1:] & on[:, :-1]
        rising = [(pieces, 1.0), (reserve, 1.0), (shifted(pieces), -1.0)]
        program.add_rows(rising, upper=fleet.ramp_up_kw, where=steady & (fleet.ramp_up_kw < fleet.range_kw))
        falling = [(pieces, -1.0), (shifted(pieces), 1.0)]
        program.add_rows(
            falling, upper=fleet.ramp_down_kw, where=steady & (fleet.ramp_down_kw < fleet.range_kw)
        )
        return [(reserve, 1.0)]


def pieces_offer(fleet: Fleet, on: Flags, floor: Floats, most: Floats) -> Offer:
    """Return a row for each piece of each cost curve. The first pieces come first, and hold the minima."""
    base = np.zeros((len(fleet.piece_kw), *on.shape))
    base[0] = on * fleet.min_kw
    linear = fleet.piece_price - 2 * fleet.quadratic_cost * base
    fixed = -base * (linear + fleet.quadratic_cost * base)
    fixed[0] += on * fleet.cost_at_min
    parts = (
        base + fleet.pieces(floor),
        base + fleet.pieces(most),
        linear,
        fleet.quadratic_cost + 0 * base,
        fixed,
    )
    slots = on.shape[1]
    return Offer.of((base.size // slots, slots), *(part.reshape(-1, slots) for part in parts))


def relaxed_offer(fleet: Fleet) -> Offer:
    """Return a straight line under each unit's cost, on or off, so that no commitment costs less."""
    most = fleet.min_kw + fleet.range_kw
    price = np.divide(fleet.hourly_cost(fleet.range_kw), most, out=np.zeros_like(most), where=most > 0)
    slope = fleet.piece_price - price
    kw = np.divide(
        -slope, 2 * fleet.quadratic_cost, out=np.where(slope < 0, np.inf, 0.0), where=fleet.quadratic_cost > 0
    )
    kw = kw.clip(0, fleet.piece_kw)
    lowest = fleet.cost_at_min - price * fleet.min_kw + (kw * (slope + fleet.quadratic_cost * kw)).sum(axis=0)
    shape = (len(most), fleet.case.slots)
    return Offer.of(shape, fleet.min_kw.clip(max=0), most.clip(0), price, fixed=lowest.clip(max=0))
