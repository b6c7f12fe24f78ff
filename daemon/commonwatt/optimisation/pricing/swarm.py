"""Particle swarm optimisation with harmony search looks for prices (Bala et al. 2024, section 2.3)."""

from collections.abc import Callable, Sequence

import numpy as np

from commonwatt.optimisation.pricing.band import Band
from commonwatt.schema import Floats
from commonwatt.solver.stopwatch import Deadline

PARTICLES = 12
# These are the constriction coefficients of Clerc and Kennedy.
INERTIA, ATTRACTION = 0.73, 1.5
# With these chances a new harmony takes a price from memory, and then adjusts it.
FROM_MEMORY, ADJUSTED = 0.98, 0.3
# An adjustment is this part of the band in the first round, and this in the last.
WIDEST, NARROWEST = 0.2, 0.01
# The search ends after so many rounds without a better best.
PATIENCE = 25


def search_by_swarm(
    band: Band,
    fitness: Callable[[Floats, Floats], float],
    starts: Sequence[tuple[Floats, Floats]],
    trials: int,
    seed: int,
    deadline: Deadline,
) -> None:
    """Ask `fitness` about at most `trials` pairs of buy and sell prices, in search of the highest."""
    rounds, random = trials // (PARTICLES + 1), np.random.default_rng(seed)
    low = np.array([band.least_buy, band.export_price])
    width = np.array([band.max_price, band.max_price - band.min_spread]) - low

    def tried(prices: Floats) -> tuple[Floats, float]:
        buy, sell = band.nearest(*prices)
        return np.array([buy, sell]), -np.inf if deadline.is_past else fitness(buy, sell)

    positions = np.array([starts[n % len(starts)] for n in range(PARTICLES)])
    positions[len(starts) :] += WIDEST * width * random.uniform(-1, 1, positions[len(starts) :].shape)
    velocities, memory, scores = np.zeros_like(positions), positions.copy(), np.full(PARTICLES, -np.inf)
    stalled = 0
    for step in np.geomspace(WIDEST, NARROWEST, rounds):
        record = scores.max()
        for n in range(PARTICLES):
            positions[n], score = tried(positions[n])
            if score > scores[n]:
                memory[n], scores[n] = positions[n], score

        harmony = np.take_along_axis(memory, random.integers(PARTICLES, size=(1, *low.shape)), axis=0)[0]
        harmony += step * width * random.uniform(-1, 1, low.shape) * (random.random(low.shape) < ADJUSTED)
        afresh = low + width * random.random(low.shape)
        harmony, score = tried(np.where(random.random(low.shape) < FROM_MEMORY, harmony, afresh))
        if score > scores[worst := scores.argmin()]:
            memory[worst], scores[worst] = harmony, score

        stalled = 0 if scores.max() > record else stalled + 1
        if stalled >= PATIENCE or deadline.is_past:
            return
        own, social = ATTRACTION * random.random((2, *positions.shape))
        velocities = (
            INERTIA * velocities + own * (memory - positions) + social * (memory[scores.argmax()] - positions)
        )
        positions += velocities
