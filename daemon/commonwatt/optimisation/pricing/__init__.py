"""In the game of Bala et al. (2024), a dispatcher sets prices and each community responds as suits it.

The solvers are slow to import, so `case`, `band`, `check` and `planning` do without them.
"""
