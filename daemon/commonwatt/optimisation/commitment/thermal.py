"""Thermal units, once it is known when they are on: Hui et al. (2022), eq. 4 and 8, and PGLib-UC's limits."""

import numpy as np

from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.formulation import Formulation, Terms, shifted


class Running:
    """What a commitment leaves each unit free to do. Power is counted from its minimum.

    `on` may reach beyond the case, so that a unit comes down in time for a stop there.
    """

    def __init__(self, fleet: Fleet, on: Flags) -> None:
        self.fleet, slots = fleet, fleet.case.slots
        # The first column is the slot before the case.
        state = np.hstack([fleet.was_on, on])
        ahead = np.arange(state.shape[1])
        stop = np.minimum.accumulate(np.where(state, np.inf, ahead)[:, ::-1], axis=1)[:, ::-1]
        to_go = np.where(state, stop - ahead - 1, 0.0)[:, : slots + 1]
        descent = np.where(to_go > 0, fleet.fall, 0.0) * np.where(np.isinf(to_go) | (to_go == 0), 1.0, to_go)
        in_time = np.where(np.isinf(to_go), np.inf, fleet.last + descent)

        self.on = on = on[:, :slots]
        self.initial = np.minimum(fleet.initial, in_time[:, :1])
        """The output before the first slot, moved to where the unit can keep its limits."""
        ceiling = np.minimum(fleet.span, np.where(state[:, :slots], np.inf, fleet.at_start))
        ceiling = np.minimum(ceiling, np.where(to_go[:, 1:] == 0, fleet.at_stop, np.inf))
        ceiling[:, :1] = np.fmin(ceiling[:, :1], self.initial + fleet.rise)
        self.ceiling = on * ceiling
        """Of output and reserve together."""
        self.most = np.minimum(self.ceiling, in_time[:, 1:])
        self.floor = np.zeros_like(self.most)
        self.floor[:, :1] = np.fmax(self.initial - fleet.fall, 0.0).clip(max=self.most[:, :1])

    def offer(self) -> Offer:
        return pieces_offer(self.fleet, self.on, self.floor, self.most)

    def output(self, pieces_kw: Floats) -> Floats:
        """From the rows of the offer to each unit's whole output."""
        kw: Floats = pieces_kw.reshape(len(self.fleet.piece_kw), *self.on.shape).sum(axis=0)
        return kw

    def keeps_ramps(self, kw: Floats) -> bool:
        fleet = self.fleet
        change = np.diff(kw - fleet.least * self.on)
        return bool(((change <= fleet.rise + fleet.noise) & (-change <= fleet.fall + fleet.noise)).all())

    def headroom(self, kw: Floats) -> Floats:
        """What each unit could add within the slot."""
        above, reach = kw - self.fleet.least * self.on, self.ceiling.copy()
        reach[:, 1:] = np.minimum(reach[:, 1:], above[:, :-1] + self.fleet.rise)
        return (reach - above).clip(0)

    def constrain(self, program: Formulation, pieces: Integers, reserved: Flags) -> Terms:
        """Add the ramps between the offer's columns, and return each unit's reserve."""
        fleet, on = self.fleet, self.on
        pieces = pieces.reshape(len(fleet.piece_kw), *on.shape)
        reserve = program.add_columns(where=on & reserved)
        program.add_rows(
            [(pieces, 1.0), (reserve, 1.0)], upper=fleet.least + self.ceiling, where=on & reserved
        )
        steady = np.zeros_like(on)
        steady[:, 1:] = on[:, 1:] & on[:, :-1]
        rising = [(pieces, 1.0), (reserve, 1.0), (shifted(pieces), -1.0)]
        program.add_rows(rising, upper=fleet.rise, where=steady & (fleet.rise < fleet.span))
        falling = [(pieces, -1.0), (shifted(pieces), 1.0)]
        program.add_rows(falling, upper=fleet.fall, where=steady & (fleet.fall < fleet.span))
        return [(reserve, 1.0)]


def pieces_offer(fleet: Fleet, on: Flags, floor: Floats, most: Floats) -> Offer:
    """A row for each piece of each unit's cost curve. The first pieces come first, and hold the minima."""
    base = np.zeros((len(fleet.piece_kw), *on.shape))
    base[0] = on * fleet.least
    linear = fleet.piece_price - 2 * fleet.square * base
    fixed = -base * (linear + fleet.square * base)
    fixed[0] += on * fleet.least_cost
    parts = base + fleet.pieces(floor), base + fleet.pieces(most), linear, fleet.square + 0 * base, fixed
    slots = on.shape[1]
    return Offer.of((base.size // slots, slots), *(part.reshape(-1, slots) for part in parts))


def relaxed_offer(fleet: Fleet) -> Offer:
    """A straight line under each unit's cost, on or off, which never costs more than any real commitment."""
    most = fleet.least + fleet.span
    price = np.divide(fleet.hourly_cost(fleet.span), most, out=np.zeros_like(most), where=most > 0)
    slope = fleet.piece_price - price
    kw = np.divide(-slope, 2 * fleet.square, out=np.where(slope < 0, np.inf, 0.0), where=fleet.square > 0)
    kw = kw.clip(0, fleet.piece_kw)
    lowest = fleet.least_cost - price * fleet.least + (kw * (slope + fleet.square * kw)).sum(axis=0)
    shape = (len(most), fleet.case.slots)
    return Offer.of(shape, fleet.least.clip(max=0), most.clip(0), price, fixed=lowest.clip(max=0))
