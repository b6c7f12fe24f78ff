"""Constraints that are written in cvxpy are compiled here into a matrix.

This is the only module that reads cvxpy's internals: the places of the variables and constraints in the
compiled problem. They may change in any minor release, so pyproject.toml caps cvxpy.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from commonwatt.schema import Floats, Integers


class CompiledConstraints(NamedTuple):
    """The constraints are `lower <= matrix x <= upper`."""

    matrix: Any
    lower: Floats
    upper: Floats
    blocks: dict[int, Integers]
    """By cvxpy's id, the columns of each variable and the rows of each constraint."""


def compile_constraints(constraints: Sequence[cp.Constraint]) -> CompiledConstraints:
    # Clarabel's form is asked for because it is a single matrix, with the equations first.
    data = cp.Problem(cp.Minimize(0), list(constraints)).get_problem_data(cp.CLARABEL)[0]
    compiled, upper = data[cp.settings.PARAM_PROB], data["b"]
    blocks = {each.id: _block(compiled.var_id_to_col[each.id], each) for each in compiled.variables}
    first_row = 0
    for constraint in compiled.constraints:
        blocks[constraint.id] = _block(first_row, constraint)
        first_row += constraint.size
    lower = np.where(np.arange(len(upper)) < data["dims"].zero, upper, -np.inf)
    return CompiledConstraints(data["A"], lower, upper, blocks)


def _block(first: int, symbol: cp.Variable | cp.Constraint) -> Integers:
    """Number a symbol's elements column by column, as cvxpy does."""
    return np.arange(first, first + symbol.size).reshape(symbol.shape, order="F")
