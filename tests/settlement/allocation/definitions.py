"""The rules as they are defined, by trying every order, and a small game with batteries."""

from itertools import permutations

import numpy as np

from commonwatt.settlement.allocation import FlexibleGame, NettingGame, Solved

RULES = ["owen", "owen_classic", "owen_bilateral", "shapley", "proportional"]


def mean_marginal_costs(cost, orders):
    """`orders` are of parties, and a party is a tuple of players."""
    added = {}
    for order in orders:
        joined = []
        for party in order:
            added.setdefault(party, []).append(cost(joined + list(party)) - cost(joined))
            joined += party
    return {party: np.mean(amounts) for party, amounts in added.items()}


def by_definition(cost, rule, labels, metered):
    players = list(range(len(labels)))
    singles = [(player,) for player in players]
    groups = {tuple(q for q in players if q == p or labels[q] == labels[p] is not None) for p in players}
    alone = np.array([cost([player]) for player in players])
    if rule == "proportional":
        return alone - (alone.sum() - cost(players)) * metered / metered.sum()
    if rule in ("shapley", "owen_classic"):
        orders = [o for o in permutations(singles) if rule == "shapley" or keeps_together(o, groups)]
        values = mean_marginal_costs(cost, orders)
        return np.array([values[single] for single in singles])
    shares = np.zeros(len(players))
    for group, share in mean_marginal_costs(cost, permutations(groups)).items():
        shares[list(group)] = (inside_by_shapley if rule == "owen" else bilaterally)(cost, group, share)
    return shares


def keeps_together(order, groups):
    places = [[order.index((player,)) for player in group] for group in groups]
    return all(max(place) - min(place) == len(place) - 1 for place in places)


def inside_by_shapley(cost, group, share):
    singles = [(player,) for player in group]
    values = mean_marginal_costs(lambda s: share if len(s) == len(group) else cost(s), permutations(singles))
    return [values[single] for single in singles]


def bilaterally(cost, group, share):
    last = np.array([cost(list(group)) - cost([q for q in group if q != p]) for p in group])
    values = (last + [cost([player]) for player in group]) / 2
    sizes = np.abs(values) if values.any() else np.ones(len(group))
    return values + (share - values.sum()) * sizes / sizes.sum()


def homes(players, seed=1):
    """A day of hours: everyone draws, and about half have solar."""
    random = np.random.default_rng(seed)
    sun = np.maximum(0, np.sin((np.arange(24) - 6) * np.pi / 12))
    peak = random.uniform(1, 5, (players, 1)) * (random.random((players, 1)) < 0.6)
    return random.gamma(2, 0.4, (players, 24)) - peak * sun


class Batteries:
    """Each kWh of capacity turns one kWh of the coalition's export into one kWh less import."""

    def __init__(self, net_kwh, capacity_kwh):
        self.netting = NettingGame(net_kwh, 0.30, 0.05)
        self.capacity_kwh = np.asarray(capacity_kwh, dtype=float)
        self.solves = []
        self.game = FlexibleGame(self.netting, self.solve, self.capacity_kwh > 0)

    def cost(self, players):
        players = np.asarray(players, dtype=int)
        net = self.netting.net_kwh[players].sum(axis=0)
        stored = min(self.capacity_kwh[players].sum(), net.clip(0).sum(), (-net).clip(0).sum())
        return self.netting.cost(players) - 0.25 * stored

    def charges(self, players):
        """The saving goes to whichever is scarcest: capacity, import or export."""
        each = self.netting.net_kwh[players]
        net = each.sum(axis=0)
        stored = min(self.capacity_kwh[players], each @ (net > 0), -each @ (net < 0), key=np.sum)
        return self.netting.charges(players) - 0.25 * stored

    def solve(self, walks):
        for walk in walks:
            for mask, itemised in zip(walk.coalitions, walk.itemised, strict=True):
                players = walk.players[mask]
                self.solves.append(tuple(players))
                yield Solved(self.cost(players), self.charges(players) if itemised else None)
