"""A rule asks questions of a game, and the game answers. A coalition is an array of players' indices."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from commonwatt.schema import Flags, Floats, Integers


@dataclass(frozen=True)
class Estimate:
    """These amounts of money each have the variance of their error, which is zero for an exact one."""

    value: Floats
    variance: Floats

    @classmethod
    def exact(cls, value: Floats | Sequence[float]) -> Self:
        return cls(np.asarray(value, dtype=np.float64), np.zeros(len(value)))

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value + other.value, self.variance + other.variance)

    def __getitem__(self, which: Integers) -> "Estimate":
        return Estimate(self.value[which], self.variance[which])


@dataclass(frozen=True)
class Division:
    """A division asks for each party's mean marginal cost over the orders in which they can join.

    With a single bloc that is the value of Shapley (1953), and with several that of Owen (1977).
    """

    parties: Sequence[Integers]
    """The players of each party."""
    blocs: Sequence[Integers]
    """The parties of each bloc. Only the orders that keep each bloc together count."""

    @classmethod
    def among(cls, parties: Sequence[Integers]) -> Self:
        return cls(parties, [np.arange(len(parties))])

    @cached_property
    def players(self) -> Integers:
        return np.concatenate(self.parties)

    @cached_property
    def width(self) -> int:
        """An exact value ranges over 2 ** width coalitions: of a bloc's parties and of the other blocs."""
        return max(map(len, self.blocs)) + len(self.blocs) - 1

    def per_party(self, per_player: Floats) -> Floats:
        """Sum the players' rows."""
        rows = per_player[self.players]
        if len(rows) == len(self.parties):
            return rows
        return np.add.reduceat(rows, np.cumsum([0, *map(len, self.parties[:-1])]))

    def orders(self, count: int, random: np.random.Generator) -> Integers:
        """Return orders of the parties, one to a row, drawn evenly from those that count."""
        if len(self.blocs) == 1:
            return random.permuted(np.tile(np.arange(len(self.parties)), (count, 1)), axis=1)
        turns = random.permuted(np.tile(np.arange(len(self.blocs)), (count, 1)), axis=1)
        return np.argsort(turns[:, self._bloc_of] + random.random((count, len(self.parties))), axis=1)

    @cached_property
    def _bloc_of(self) -> Integers:
        bloc_of = np.empty(len(self.parties), np.int64)
        for number, bloc in enumerate(self.blocs):
            bloc_of[bloc] = number
        return bloc_of


@dataclass(frozen=True)
class Questions:
    """All that a rule needs is asked at once so that a game can share out its effort."""

    everyone: Integers
    divisions: Sequence[Division] = ()
    last_into: Sequence[Integers] = ()
    """Coalitions of which to find what each member adds by joining last."""


@dataclass(frozen=True)
class Answers:
    total: float
    """The cost of everyone together."""
    alone: Estimate
    """For every player of the game; zero for one who takes no part."""
    divisions: Sequence[Estimate]
    last_into: Sequence[Estimate]

    def __add__(self, other: "Answers") -> "Answers":
        """Every answer is linear in the game, so the answers of a sum of games are sums of answers."""
        return Answers(
            self.total + other.total,
            self.alone + other.alone,
            [ours + theirs for ours, theirs in zip(self.divisions, other.divisions, strict=True)],
            [ours + theirs for ours, theirs in zip(self.last_into, other.last_into, strict=True)],
        )


class Game(Protocol):
    """A game has a cost for every coalition of players."""

    @property
    def metered_kwh(self) -> Floats:
        """Return each player's import plus export."""

    @property
    def takes_part(self) -> Flags:
        """Return False for a player who is known to change no coalition's cost."""

    def answer(self, questions: Questions, budget: int, seed: int) -> Answers:
        """Answer the questions. A game that needs solves may spend `budget` of them on each division."""


def proportions(sizes: Floats) -> Floats:
    """Return fractions that add up to one. They are equal where no size is above zero."""
    total = sizes.sum()
    return sizes / total if total > 0 else np.full(len(sizes), 1 / len(sizes))
