"""The schedule of a community's assets: its case, its linear model, and the checker of its plans.

The solver is slow to import, so `case`, `check`, `planning` and the arrays they use do without it.
"""
