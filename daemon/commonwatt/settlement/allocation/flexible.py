"""In this game a coalition also steers its flexible assets, so that each cost takes a solve."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.schema import Flags, Floats, Integers
from commonwatt.settlement.allocation import exact
from commonwatt.settlement.allocation.game import Answers, Division, Estimate, Questions
from commonwatt.settlement.allocation.netting import NettingGame
from commonwatt.settlement.allocation.orders import SampledOrders
from commonwatt.settlement.allocation.steering import Solver, Steering

# With more flexible players than this a solve is dear and its prices tell much, so a sample takes fewer.
FULL_BUDGET_UP_TO, LEAST_PART_OF_BUDGET = 100, 0.4
# Compiling a model takes as long as a few solves for one player, so so many costs alone share one.
ALONE_IN_ONE_MODEL = 8


class FlexibleGame:
    """This is the cheap netting game plus the difference that steering makes, which may be sampled.

    It remembers what it has solved, so several rules can divide it for little more than one.
    """

    def __init__(self, netting: NettingGame, solver: Solver, players_with_flexibility: ArrayLike) -> None:
        """`netting` has the flexible assets idle. The flexible players are a mask or a list of indices."""
        which = np.asarray(players_with_flexibility)
        flexible = np.zeros(len(netting.takes_part), np.bool_)
        flexible[which if which.dtype == np.bool_ else which.astype(np.int64)] = True
        self._netting, self._steering = netting, Steering(netting, solver, flexible)
        self._singles = np.flatnonzero(flexible)[:, None]
        self.metered_kwh: Floats = netting.metered_kwh
        self.takes_part: Flags = netting.takes_part | flexible

    def prepare(self, asked: Sequence[Questions], budget: int, seed: int) -> None:
        """Set the solver to work on all that these questions will need."""
        walks: list[Sequence[Integers]] = []
        itemised: list[Integers] = []
        for questions in asked:
            samples = self._samples(questions, budget, seed)
            for division, sample in zip(questions.divisions, samples, strict=True):
                if sample:
                    walks.append(sample.coalitions)
                    itemised += sample.coalitions if sample.has_blocks else []
                elif self._steering.matters_to(division.players):
                    walks.append(list(exact.coalitions(division)))
            walks += [[group, *exact.all_but_one(group)] for group in questions.last_into]
        walks += [[questions.everyone] for questions in asked]
        for first in range(0, len(self._singles), ALONE_IN_ONE_MODEL):
            walks.append(list(self._singles[first : first + ALONE_IN_ONE_MODEL]))
        self._steering.order(walks, itemised)

    def answer(self, questions: Questions, budget: int, seed: int) -> Answers:
        self.prepare([questions], budget, seed)
        netted, steering = self._netting.answer(questions, budget, seed), self._steering
        alone = np.zeros(len(self.takes_part))
        alone[self._singles[:, 0]] = [steering(player) for player in self._singles]
        samples = self._samples(questions, budget, seed)
        return netted + Answers(
            steering(questions.everyone),
            Estimate.exact(alone),
            [self._divide(*pair) for pair in zip(questions.divisions, samples, strict=True)],
            [exact.last_into(group, steering) for group in questions.last_into],
        )

    def _divide(self, division: Division, sample: SampledOrders | None) -> Estimate:
        if not self._steering.matters_to(division.players):
            return Estimate.exact(np.zeros(len(division.parties)))
        return sample.divide(self._steering) if sample else exact.divide(division, self._steering)

    def _samples(self, questions: Questions, budget: int, seed: int) -> list[SampledOrders | None]:
        """Return each division's sample, or None for an exact one.

        Rules that begin with the same division draw the same sample of it.
        """
        part = np.clip(FULL_BUDGET_UP_TO / max(len(self._singles), 1), LEAST_PART_OF_BUDGET, 1)
        return [
            None
            if self._is_exact(division, budget)
            else SampledOrders(division, int(part * budget), np.random.default_rng([seed, 1 + number]))
            for number, division in enumerate(questions.divisions)
        ]

    def _is_exact(self, division: Division, budget: int) -> bool:
        if len(division.parties) <= 2 or not self._steering.matters_to(division.players):
            return True
        # One flexible player is in half of the coalitions. This spares listing them to find that out.
        if division.width > budget.bit_length():
            return False
        return self._steering.is_within(exact.coalitions(division), budget)
