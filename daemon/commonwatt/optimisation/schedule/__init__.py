"""This package schedules a community's assets. It has the case, the linear model and the checker.

The solver is slow to import, so `case`, `check`, `planning` and the arrays they use do without it.
"""
