"""This package is the only way to a solver.

A `formulation` holds a program's columns and rows, which a model adds as arrays or has compiled from cvxpy.
`linear_program` solves it with HiGHS, and `interior` solves the largest by an interior-point method.
`quadratic_program` wraps Clarabel. All three obey the `embargo` and fail with the errors of `outcome`.
`one_way` keeps two opposite flows of any program from running at once.
"""
