"""The game in which a coalition also steers its flexible assets, so that each cost takes a solve."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.schema import Flags, Floats, Integers
from commonwatt.settlement.allocation import exact
from commonwatt.settlement.allocation.game import Answers, Division, Estimate, Questions
from commonwatt.settlement.allocation.netting import NettingGame
from commonwatt.settlement.allocation.orders import divide_by_orders
from commonwatt.settlement.allocation.steering import Steering


class FlexibleGame:
    """The netting game, which is cheap, plus the difference that steering makes, which may be sampled."""

    def __init__(
        self, netting: NettingGame, cost: Callable[[Flags], float], players_with_flexibility: ArrayLike
    ) -> None:
        """`netting` has the flexible assets idle. The flexible players are a mask or a list of indices."""
        self._netting, self._cost = netting, cost
        which = np.asarray(players_with_flexibility)
        self._flexible = np.zeros(len(netting.takes_part), np.bool_)
        self._flexible[which if which.dtype == np.bool_ else which.astype(np.int64)] = True
        self.metered_kwh: Floats = netting.metered_kwh
        self.takes_part: Flags = netting.takes_part | self._flexible

    def answer(self, questions: Questions, budget: int, random: np.random.Generator) -> Answers:
        steering = Steering(self._netting, self._cost, self._flexible, budget)
        return self._netting.answer(questions, budget, random) + _answer(steering, questions, random)


def _answer(steering: Steering, questions: Questions, random: np.random.Generator) -> Answers:
    total = steering(questions.everyone)
    fits = _fits(steering, questions)
    alone = _alone(steering, steering.left if fits else _allowance_alone(steering, questions), random)
    reserve = 0 if fits else steering.left // 2
    last_into = [_last_into(steering, group, alone, reserve) for group in questions.last_into]
    return Answers(total, alone, _divide(steering, questions.divisions, alone, fits, random), last_into)


def _fits(steering: Steering, questions: Questions) -> bool:
    """Whether exact answers to everything are within the budget."""
    divisions = [division for division in questions.divisions if steering.matters_to(division.players)]
    if any(_is_too_wide(division, steering.budget) for division in divisions):
        return False

    def needed() -> Iterator[Integers]:
        yield from np.flatnonzero(steering.flexible)[:, None]
        for division in divisions:
            yield from exact.coalitions(division)
        for group in filter(steering.matters_to, questions.last_into):
            yield from exact.all_but_one(group)

    return steering.can_solve(needed(), steering.left)


def _is_too_wide(division: Division, budget: int) -> bool:
    """One flexible player is in half of the coalitions. This spares listing them to find that out."""
    return division.width > budget.bit_length()


def _allowance_alone(steering: Steering, questions: Questions) -> int:
    """Every statement shows the cost alone, so all are solved if that leaves half for the division."""
    if not questions.divisions or 2 * steering.flexible.sum() <= steering.budget:
        return steering.left
    return steering.left // 5


def _alone(steering: Steering, allowance: int, random: np.random.Generator) -> Estimate:
    """Those for whom no solve is left get the mean of a random sample, and its scatter as their error."""
    value, variance = np.zeros(len(steering.flexible)), np.zeros(len(steering.flexible))
    players = np.flatnonzero(steering.flexible)
    if steering.can_solve(players[:, None], allowance):
        solved, others = players, players[:0]
    else:
        solved, others = np.split(random.permutation(players), [allowance])
    value[solved] = [steering(player) for player in solved[:, None]]
    if len(solved) > 1:
        # A small sample can agree by chance, so its scatter has a floor.
        scatter = max(value[solved].var(ddof=1), steering.typical**2 / len(solved))
        value[others], variance[others] = value[solved].mean(), scatter * (1 + 1 / len(solved))
    else:
        variance[others] = steering.typical**2
    return Estimate(value, variance)


def _last_into(steering: Steering, group: Integers, alone: Estimate, reserve: int) -> Estimate:
    if not steering.matters_to(group):
        return Estimate.exact(np.zeros(len(group)))
    needed = (coalition for part in ([group], exact.all_but_one(group)) for coalition in part)
    if steering.can_solve(needed, steering.left - reserve):
        return exact.last_into(group, steering)
    return _guess(steering, alone[group])


def _divide(
    steering: Steering,
    divisions: Sequence[Division],
    alone: Estimate,
    fits: bool,
    random: np.random.Generator,
) -> list[Estimate]:
    """Each gets solves by its number of parties. The small go first, and pass on what they do not use."""
    answers = [Estimate.exact(np.zeros(len(division.parties))) for division in divisions]
    sizes = {n: len(d.parties) for n, d in enumerate(divisions) if steering.matters_to(d.players)}
    waiting = sum(sizes.values())
    for number in sorted(sizes, key=sizes.__getitem__):
        division = divisions[number]
        allowance = steering.left if fits else steering.left * sizes[number] // waiting
        waiting -= sizes[number]
        if not _is_too_wide(division, steering.budget) and steering.can_solve(
            exact.coalitions(division), allowance
        ):
            answers[number] = exact.divide(division, steering)
            continue
        prior = Estimate(division.per_party(alone.value), division.per_party(alone.variance))
        sampled = divide_by_orders(steering, division, prior.value, allowance, random)
        answers[number] = sampled or _divide_unsolved(steering, division, prior)
    return answers


def _divide_unsolved(steering: Steering, division: Division, prior: Estimate) -> Estimate:
    """Where the parties' joint cost is known, the flexible players make up the difference to it."""
    guess = _guess(steering, prior)
    if not steering.can_solve([division.players], 0):
        return guess
    flexible = division.per_party(steering.flexible.astype(np.float64))
    rest = (steering(division.players) - guess.value.sum()) * flexible / flexible.sum()
    return guess + Estimate(rest, rest**2)


def _guess(steering: Steering, alone: Estimate) -> Estimate:
    """With no solve to spend, steering counts for what it does alone, with an error as large as itself."""
    return Estimate(alone.value, alone.variance + np.maximum(alone.value**2, steering.typical**2))
