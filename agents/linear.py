"""Solve (H + Cᵀ diag(σ) C) s = r with the same bits whatever the number of BLAS threads.

LAPACK sees only blocks too small to be shared among threads, and `einsum` does not call BLAS.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from dualwire.common.arrays import Integers, Vector
from dualwire.problems.matrix import Matrix

Solver = Callable[[Vector], Vector]

_BLOCK = 32
_DENSE_COLUMNS = 600
_DENSE_ENTRIES = 4_000_000
_SLIVER = 1e-14  # of a diagonal entry: the least that rounding may leave of its pivot


@dataclass(frozen=True, eq=False)
class Entries:
    """Where the entries of a symmetric matrix stand. Their values change, and a place may repeat."""

    size: int
    rows: Integers
    columns: Integers

    def dot(self, values: Vector, s: Vector) -> Vector:
        """The matrix with these values, times s."""
        return cast(Vector, np.bincount(self.rows, values * s[self.columns], self.size))

    def band(self, values: Vector, offset: int) -> Vector:
        """The diagonal that lies `offset` above the main one, padded with zeros."""
        return cast(Vector, np.bincount(self.rows, values * (self.columns == self.rows + offset), self.size))


class NewtonMatrix:
    """Tridiagonal where rows tie only neighbouring entries (ramps), else dense, and iterative when large."""

    def __init__(self, H: Entries, C: Matrix) -> None:
        self._H, self._C = H, C
        self._pairs = np.flatnonzero(C.rows[1:] == C.rows[:-1])
        self._wide = np.unique(C.rows[self._pairs])
        self.exact = True
        self.solve: Solver
        strides = np.concatenate([C.columns[self._pairs + 1] - C.columns[self._pairs], H.columns - H.rows])
        if self._wide.size == self._pairs.size and strides.max() <= 1:
            self._factor = self._tridiagonal
        elif H.size <= _DENSE_COLUMNS and H.size * self._wide.size <= _DENSE_ENTRIES:
            self._factor = self._dense
            wide = np.isin(C.rows, self._wide)
            self._wide_rows = np.zeros((self._wide.size, H.size))
            self._wide_rows[self._wide.searchsorted(C.rows[wide]), C.columns[wide]] = C.values[wide]
        else:
            self._factor, self.exact = self._iterative, False

    def factor(self, values: Vector, sigma: Vector) -> None:
        """Make `solve` solve for these entries of H and these weights."""
        C = self._C
        diagonal = self._H.band(values, 0) + C.column_sums(sigma[C.rows] * C.values**2)
        self.solve = self._factor(values, sigma, diagonal)

    def _tridiagonal(self, values: Vector, sigma: Vector, diagonal: Vector) -> Solver:
        C, first = self._C, self._pairs
        products = sigma[C.rows[first]] * C.values[first] * C.values[first + 1]
        beside = self._H.band(values, 1) + np.bincount(C.columns[first], products, diagonal.size)
        if not beside.any():
            return lambda right: right / diagonal
        return _thomas(diagonal.tolist(), beside.tolist())

    def _dense(self, values: Vector, sigma: Vector, diagonal: Vector) -> Solver:
        H, weights = self._H, sigma[self._wide]
        rows = self._wide_rows[weights > 0]
        matrix = np.einsum("ki,kj->ij", rows * weights[weights > 0, None], rows)
        matrix += np.bincount(H.rows * H.size + H.columns, values, H.size**2).reshape(matrix.shape)
        np.fill_diagonal(matrix, diagonal * (1 + _SLIVER * H.size))
        inverse = _inverse_cholesky(matrix)
        return lambda right: np.einsum("ij,i->j", inverse, np.einsum("ij,j->i", inverse, right))

    def _iterative(self, values: Vector, sigma: Vector, diagonal: Vector) -> Solver:
        def times(s: Vector) -> Vector:
            return self._H.dot(values, s) + self._C.tdot(sigma * self._C.dot(s))

        return lambda right: _conjugate_gradients(times, diagonal, right)


def _thomas(diagonal: list[float], beside: list[float]) -> Solver:
    pivots, ratios, loss = [], [], 0.0
    for entry, link in zip(diagonal, beside, strict=True):
        pivots.append(max(entry - loss, _SLIVER * entry))
        ratios.append(link / pivots[-1])
        loss = ratios[-1] * link
    before, backwards, divisors = [0.0, *ratios[:-1]], ratios[::-1], np.array(pivots)

    def solve(right: Vector) -> Vector:
        last = 0.0
        middle = [last := entry - ratio * last for entry, ratio in zip(right.tolist(), before, strict=True)]
        scaled = (middle / divisors).tolist()[::-1]
        s = [last := entry - ratio * last for entry, ratio in zip(scaled, backwards, strict=True)]
        return np.array(s[::-1])

    return solve


def _inverse_cholesky(matrix: Vector) -> Vector:
    """L⁻¹ for L Lᵀ = matrix, by halves."""
    if len(matrix) <= _BLOCK:
        return cast(Vector, np.linalg.inv(np.linalg.cholesky(matrix).T).T.copy())
    half = len(matrix) // 2
    inverse = np.zeros(matrix.shape)
    top = inverse[:half, :half] = _inverse_cholesky(matrix[:half, :half])
    below = np.einsum("ik,jk->ij", matrix[half:, :half], top)
    rest = matrix[half:, half:] - np.einsum("ik,jk->ij", below, below)
    bottom = inverse[half:, half:] = _inverse_cholesky(rest)
    inverse[half:, :half] = -np.einsum("ik,kj->ij", bottom, np.einsum("ik,kj->ij", below, top))
    return inverse


def _conjugate_gradients(times: Solver, diagonal: Vector, right: Vector) -> Vector:
    s, residual = np.zeros(right.size), right
    direction = residual / diagonal
    first = norm = float((residual * direction).sum())
    for _ in range(right.size):
        image = times(direction)
        bend = float((direction * image).sum())
        if norm <= 1e-24 * first or bend <= 0:
            break
        s, residual = s + norm / bend * direction, residual - norm / bend * image
        before, norm = norm, float((residual * residual / diagonal).sum())
        direction = residual / diagonal + norm / before * direction
    return s
