"""This solves the normal equations `A diag(weight) Aᵀ y = r` of a program with a few linking rows.

Without those rows each member's equations are a block of their own, which in the order of time is a narrow
band. The bands are factorised, and one small dense system is left: the Schur complement in the linking rows.

No call here is large enough for OpenBLAS to share it among threads. Its threads spin while they wait, which
made a plan more than five times slower on a machine with other work to do.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack
from scipy.sparse import csgraph

from commonwatt.schema import Flags, Floats, Integers

# Each diagonal grows by this part, so that rows which have become dependent can still be factorised.
REGULARISATION = 1e-13
# These are enough rows to hide the cost of a call to numpy, and few enough to stay in the processor's cache.
BATCH_ROWS = 8000
TILE_ROWS, TILE_COLUMNS = 192, 32


class _Batch(NamedTuple):
    """A batch holds blocks of about the same size."""

    rows: slice
    width: int
    """How far from the diagonal their bands reach."""
    table: Integers
    """For each block its rows, counted from the batch's first. A short block repeats its last."""
    is_real: Flags
    """Where the table is no repeat."""


class Bordered:
    def __init__(self, matrix: Any, linking: Flags) -> None:
        self._border_rows, local = np.flatnonzero(linking), np.flatnonzero(~linking)
        order, self._batches = _banded_order(matrix[local])
        self._local_rows = local[order]
        self._border, self._local = matrix[self._border_rows], matrix[self._local_rows]
        self._products = [
            [block[offset:].multiply(block[: block.shape[0] - offset]).tocsr() for offset in range(width + 1)]
            for block, width in ((self._local[batch.rows], batch.width) for batch in self._batches)
        ]
        """By batch and by diagonal, the matrix that makes the weights into that diagonal."""
        self._touched = np.flatnonzero(abs(self._border) @ abs(self._local).sum(axis=0))
        self._touching = self._border[self._touched].T.tocsr()
        # This is kept, as fresh memory of this size costs a third as much as the arithmetic in it.
        self._scratch = np.empty(
            (max((batch.table.size for batch in self._batches), default=0), len(self._touched))
        )

    def factorise(self, weight: Floats) -> Callable[[Floats], Floats]:
        """Return the function that solves the equations for `y`, given `r`."""
        coupling = _weighted(self._local, weight) @ self._touching
        schur = (_weighted(self._border, weight) @ self._border.T).toarray()
        schur[np.diag_indices_from(schur)] *= 1 + REGULARISATION
        factors = [_factor(products, weight) for products in self._products]
        for batch, factor in zip(self._batches, factors, strict=True):
            solved = _forward_substitute(factor, coupling, batch, self._scratch)
            schur[np.ix_(self._touched, self._touched)] -= _gram(solved)
        dense, failed = lapack.dpptrf(len(schur), schur[np.tril_indices(len(schur))])
        if failed:
            raise np.linalg.LinAlgError("the linking rows have become dependent")

        def within_bands(r: Floats) -> Floats:
            y = np.empty_like(r)
            for batch, factor in zip(self._batches, factors, strict=True):
                y[batch.rows] = lapack.dpbtrs(factor, r[batch.rows], lower=True)[0]
            return y

        def solve(r: Floats) -> Floats:
            y, left = np.empty_like(r), r[self._border_rows]
            left[self._touched] -= coupling.T @ within_bands(r[self._local_rows])
            y[self._border_rows] = linked = lapack.dpptrs(len(left), dense, left[:, None])[0][:, 0]
            y[self._local_rows] = within_bands(r[self._local_rows] - coupling @ linked[self._touched])
            return y

        return solve


def _weighted(matrix: Any, weight: Floats) -> Any:
    return type(matrix)((matrix.data * weight[matrix.indices], matrix.indices, matrix.indptr), matrix.shape)


def _factor(products: list[Any], weight: Floats) -> Floats:
    band = np.zeros((len(products), products[0].shape[0]), order="F")
    for offset, diagonal in enumerate(products):
        band[offset, : diagonal.shape[0]] = diagonal @ weight
    band[0] *= 1 + REGULARISATION
    factor: Floats = linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
    return factor


def _forward_substitute(factor: Floats, coupling: Any, batch: _Batch, scratch: Floats) -> Floats:
    """Return `factor⁻¹ coupling`, with rows of zeros among it. LAPACK, column by column, is far slower."""
    _, width, table, is_real = batch
    (blocks, length), scale = table.shape, is_real / factor[0, table]
    given = coupling[batch.rows.start + table.ravel()]
    given.data *= np.repeat(scale.ravel(), np.diff(given.indptr))
    solved: Floats = given.toarray(out=scratch[: table.size]).reshape(blocks, length, -1)
    back = np.arange(width, 0, -1)
    earlier = (factor[back, (table[..., None] - back).clip(0)] * scale[..., None])[:, :, None]
    for row in range(1, length):
        reach = min(row, width)
        solved[:, row : row + 1] -= earlier[:, row, :, width - reach :] @ solved[:, row - reach : row]
    return solved.reshape(blocks * length, -1)


def _gram(matrix: Floats) -> Floats:
    """Return the lower triangle of `matrixᵀ matrix`, worked out tile by tile."""
    columns, whole = matrix.shape[1], len(matrix) // TILE_ROWS
    stacks = matrix[: whole * TILE_ROWS].reshape(whole, TILE_ROWS, columns), matrix[None, whole * TILE_ROWS :]
    tiles = [slice(first, first + TILE_COLUMNS) for first in range(0, columns, TILE_COLUMNS)]
    gram = np.zeros((columns, columns))
    for stack, (across, down) in product(stacks, combinations_with_replacement(tiles, 2)):
        gram[down, across] += (stack[..., down].mT @ stack[..., across]).sum(axis=0)
    return gram


def _banded_order(matrix: Any) -> tuple[Integers, list[_Batch]]:
    """Return an order of the rows that keeps each band narrow (Cuthill and McKee 1969), and its batches."""
    if not matrix.shape[0]:
        return np.empty(0, np.int64), []
    graph = (abs(matrix) @ abs(matrix).T).tocsr()
    count, block = csgraph.connected_components(graph, directed=False)
    place = np.argsort(csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
    rows, columns = graph.nonzero()
    widths, lengths = np.zeros(count, np.int64), np.bincount(block)
    np.maximum.at(widths, block[rows], place[rows] - place[columns])
    order = np.lexsort((place, block, lengths[block], widths[block]))

    # Like goes with like, so that a car park's wide band does not widen those of the homes.
    batches: list[_Batch] = []
    for width in np.unique(widths).tolist():
        waiting = np.sort(lengths[widths == width])
        while len(waiting):
            fitting = max(np.count_nonzero(waiting * np.arange(1, len(waiting) + 1) <= BATCH_ROWS), 1)
            taken, waiting = waiting[:fitting, None], waiting[fitting:]
            first, step = batches[-1].rows.stop if batches else 0, np.arange(taken.max())
            table = taken.cumsum(axis=0) - taken + np.minimum(step, taken - 1)
            batches.append(_Batch(slice(first, first + int(taken.sum())), width, table, step < taken))
    return order, batches
