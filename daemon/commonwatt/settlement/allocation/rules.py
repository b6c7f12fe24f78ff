"""Each of the five rules asks a game its questions and turns the answers into shares.

`owen` is the two steps that Liu et al. (2025) call the Owen value, and `owen_classic` is the value of Owen
(1977) itself. They differ: the first divides equally what a group gains by joining the others. While import
is at least as dear as export, only `owen_bilateral` can give an exact share above the cost alone.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import assert_never

import numpy as np

from commonwatt.community.community import Rule
from commonwatt.schema import Floats, Integers
from commonwatt.settlement.allocation.game import Answers, Division, Estimate, Game, Questions, proportions

# Solves for one division: enough for exact Shapley values of seven players who all have flexible assets.
BUDGET = 150

IN_WORDS: dict[Rule, str] = {
    "owen": "first each group, and then each member within it, pays what they add to the bill on average",
    "owen_classic": "you pay what you add to the bill, averaged over the orders that keep groups whole",
    "owen_bilateral": "groups pay what they add on average, and you between your cost alone and last in",
    "shapley": "you pay what you add to the bill, averaged over all the orders in which members could join",
    "proportional": "your cost alone, less a part of the saving that goes by your metered energy",
}


@dataclass(frozen=True)
class Shares:
    """Shares are money, in the order of the players."""

    shares: Floats
    """What each pays. They add up to the cost of everyone together, sampled or not."""
    alone: Floats
    """What each would pay with nobody to share with."""
    standard_error: Floats
    """Of each share; zero where it is exact."""


def with_rule(words: str, rule: Rule) -> str:
    """Spell out `{rule}` in a text. Any other braces are text."""
    return words.replace("{rule}", f"the {rule} rule: {IN_WORDS[rule]}")


def allocate(
    game: Game, rule: Rule, groups: Sequence[Hashable | None], *, budget: int = BUDGET, seed: int = 0
) -> Shares:
    """Divide the cost of everyone together.

    `groups` has a label for each player, or None for a group of one. Give each day a `seed` of its own,
    so that the errors of sampled days cancel over a month.
    """
    everyone, members = _taking_part(game, groups)
    shares, variance = np.zeros(len(groups)), np.zeros(len(groups))
    if not everyone.size:
        return Shares(shares, np.zeros(len(groups)), variance)
    answers = game.answer(_questions(rule, everyone, members), budget, seed)
    for who, part in _parts(rule, everyone, members, answers, game.metered_kwh):
        shares[who], variance[who] = part.value, part.variance
    return Shares(shares, answers.alone.value, np.sqrt(variance))


def questions_of(game: Game, rule: Rule, groups: Sequence[Hashable | None]) -> Questions:
    """Return what `allocate` will ask."""
    return _questions(rule, *_taking_part(game, groups))


def _taking_part(game: Game, groups: Sequence[Hashable | None]) -> tuple[Integers, list[Integers]]:
    """The two-step rules would hand part of a group's saving to a member who brought nothing."""
    if len(groups) != len(game.takes_part):
        raise ValueError(f"{len(groups)} group labels were given for {len(game.takes_part)} players")
    everyone = np.flatnonzero(game.takes_part)
    return everyone, _members(groups, everyone)


def _members(groups: Sequence[Hashable | None], everyone: Integers) -> list[Integers]:
    members: dict[Hashable, list[int]] = {}
    for place, player in enumerate(everyone.tolist()):
        members.setdefault(object() if groups[player] is None else groups[player], []).append(place)
    return [everyone[p[0] : p[0] + 1] if len(p) == 1 else everyone[p] for p in members.values()]


def _singly(players: Integers) -> list[Integers]:
    return list(players[:, None])


def _questions(rule: Rule, everyone: Integers, groups: list[Integers]) -> Questions:
    several = [group for group in groups if len(group) > 1]
    match rule:
        case "proportional":
            return Questions(everyone)
        case "owen_classic" if several:
            blocs = [np.searchsorted(everyone, group) for group in groups]
            return Questions(everyone, [Division(_singly(everyone), blocs)])
        case "shapley" | "owen_classic":
            return Questions(everyone, [Division.among(_singly(everyone))])
        case "owen":
            inside = [Division.among(_singly(group)) for group in several]
            return Questions(everyone, [Division.among(groups), *inside])
        case "owen_bilateral":
            return Questions(everyone, [Division.among(groups)], last_into=several)
        case _:
            assert_never(rule)


def _parts(
    rule: Rule, everyone: Integers, groups: list[Integers], answers: Answers, metered_kwh: Floats
) -> list[tuple[Integers, Estimate]]:
    if rule == "proportional":
        total = Estimate.exact([answers.total])
        return [(everyone, _topped_up(answers.alone[everyone], total, metered_kwh[everyone]))]
    if rule in ("shapley", "owen_classic"):
        return [(everyone, answers.divisions[0])]
    among, *inside = answers.divisions
    next_inside = iter(inside if rule == "owen" else answers.last_into)
    is_single = np.array([len(group) == 1 for group in groups])
    singles = np.flatnonzero(is_single)
    parts = [(np.array([groups[number][0] for number in singles.tolist()], np.int64), among[singles])]
    for number in np.flatnonzero(~is_single):
        group, share = groups[number], among[np.array([number])]
        if rule == "owen":
            parts.append((group, _by_shapley(share, next(next_inside))))
        else:
            parts.append((group, _bilaterally(share, next(next_inside), answers.alone[group])))
    return parts


def _by_shapley(share: Estimate, inside: Estimate) -> Estimate:
    """Divide as Liu et al. (2025) do.

    Putting its share in place of a group's own cost moves all its values alike.
    """
    count = len(inside.value)
    # The errors of `inside` cancel in its sum, so only that of the share is handed on.
    rest = Estimate(share.value - inside.value.sum(), share.variance)
    return inside + Estimate(rest.value / count, rest.variance / count**2)


def _bilaterally(share: Estimate, last: Estimate, alone: Estimate) -> Estimate:
    """Divide by Bala et al. (2024), eq. 33.

    Their eq. 34 can divide by zero, so the rest goes by absolute size.
    """
    values = Estimate((last.value + alone.value) / 2, (last.variance + alone.variance) / 4)
    return _topped_up(values, share, np.abs(values.value))


def _topped_up(parts: Estimate, whole: Estimate, sizes: Floats) -> Estimate:
    """Make the parts add up to the whole, spreading the difference in proportion to `sizes`.

    An error in one part is in the difference too, and so reaches all the others.
    """
    weights = proportions(sizes)
    rest = whole.value - parts.value.sum()
    of_others = np.maximum(parts.variance.sum() - parts.variance, 0) + whole.variance
    return Estimate(
        parts.value + weights * rest, (1 - weights) ** 2 * parts.variance + weights**2 * of_others
    )
