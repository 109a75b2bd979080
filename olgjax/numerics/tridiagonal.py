"""Batches of tridiagonal systems along the node axis, as a lineax operator and solver."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import lineax as lx
from jax import lax

from olgjax.numerics.compiling import as_one_kernel, on_cpu
from olgjax.numerics.grids import NODE, Field, shift

Index = jax.Array | int
_FEW_SYSTEMS = 16  # up to here LAPACK, one system at a time, beats a loop over rows


class Tridiagonal(lx.AbstractLinearOperator):
    """Row j is lower[j]·x[j-1] + diagonal[j]·x[j] + upper[j]·x[j+1], unless the matrix is `transposed`.

    A band of `None` is zero, and a diagonal of `None` is one.
    """

    lower: Field | None
    diagonal: Field | None
    upper: Field | None
    structure: jax.ShapeDtypeStruct
    transposed: bool = False

    def mv(self, vector: Field) -> Field:
        product = vector if self.diagonal is None else self.diagonal * vector
        for band, by in ((self.lower, 1), (self.upper, -1)):
            if band is not None:
                product = product + (shift(band * vector, -by) if self.transposed else band * shift(vector, by))
        return product

    def transpose(self) -> "Tridiagonal":
        return Tridiagonal(self.lower, self.diagonal, self.upper, self.structure, not self.transposed)

    def entry(self, row: Index, offset: int) -> Field | None:
        """The entry in column `row + offset`, one to either side of the diagonal."""
        band = self.upper if (offset > 0) != self.transposed else self.lower
        return None if band is None else _row(band, row + offset if self.transposed else row)

    def as_matrix(self) -> jax.Array:
        return lx.FunctionLinearOperator(self.mv, self.structure).as_matrix()

    def in_structure(self) -> jax.ShapeDtypeStruct:
        return self.structure

    def out_structure(self) -> jax.ShapeDtypeStruct:
        return self.structure


for _trait in (lx.is_symmetric, lx.is_positive_semidefinite, lx.is_negative_semidefinite):
    _trait.register(Tridiagonal)(lambda _: False)


class Thomas(lx.AbstractLinearSolver):
    """Elimination without pivoting, a row at a time across the whole batch. Stable for upwind matrices.

    On a GPU cuSPARSE takes the whole batch, since a loop over rows makes a sweep 80 times slower there.
    """

    def init(self, operator: Any, options: dict[str, Any]) -> Tridiagonal:
        return operator

    def compute(self, state: Tridiagonal, vector: Field, options: dict[str, Any]) -> tuple[Field, Any, dict[str, Any]]:
        if state.diagonal is None:
            solver = _by_substitution
        elif on_cpu() and math.prod(vector.shape) > _FEW_SYSTEMS * vector.shape[NODE]:
            solver = _by_row
        else:
            solver = _by_system
        return solver(state, vector), lx.RESULTS.successful, {}

    def transpose(self, state: Tridiagonal, options: dict[str, Any]) -> tuple[Tridiagonal, dict[str, Any]]:
        return state.transpose(), options

    def conj(self, state: Tridiagonal, options: dict[str, Any]) -> tuple[Tridiagonal, dict[str, Any]]:
        return state, options

    def assume_full_rank(self) -> bool:
        return True


def solve(lower: Field, diagonal: Field, upper: Field, right: Field, *, transposed: bool = False) -> Field:
    """Solve the systems that `Tridiagonal` describes. Differentiable in every argument."""
    return _solve(Tridiagonal(lower, diagonal, upper, _structure(right), transposed), right)


def running_sum(field: Field, *, from_top: bool = False) -> Field:
    """The cumulative sum along the nodes, posed as a banded system: on a CPU this is far faster than `cumsum`."""
    if not on_cpu():
        return lax.cumsum(field, field.ndim + NODE, reverse=from_top)
    below = jnp.full((field.shape[NODE], 1, 1, 1), -1, field.dtype)
    return _solve(Tridiagonal(below, None, None, _structure(field), from_top), field)


def _structure(field: Field) -> jax.ShapeDtypeStruct:
    return jax.eval_shape(lambda: field)  # as lineax finds it, sharding included


def _solve(operator: Tridiagonal, right: Field) -> Field:
    def through_lineax(matrix: Tridiagonal, _: Callable, vector: Field) -> Field:
        return lx.linear_solve(matrix, vector, Thomas(), throw=False).value

    # lineax's own derivative rules check for errors on the host, which is slow and defeats the compilation cache.
    return lax.custom_linear_solve(
        operator.mv,
        right,
        functools.partial(through_lineax, operator),
        functools.partial(through_lineax, operator.transpose()),
    )


def _row(field: Field, index: Index) -> Field:
    return lax.dynamic_slice_in_dim(field, index, 1, field.ndim + NODE, allow_negative_indices=False)


def _put(field: Field, index: Index, row: Field) -> Field:
    return lax.dynamic_update_slice_in_dim(field, row, index, field.ndim + NODE, allow_negative_indices=False)


def _substitute(field: Field, direction: int, update: Callable[[Index, Field, Field], Field]) -> Field:
    """In place and in order, replace each row but the first by `update(index, row, the row before)`."""
    count = field.shape[NODE]

    def step(done: Index, field: Field) -> Field:
        index = done if direction > 0 else count - 1 - done
        return _put(field, index, update(index, _row(field, index), _row(field, index - direction)))

    return as_one_kernel(lambda field: lax.fori_loop(1, count, step, field))(field)


def _by_substitution(matrix: Tridiagonal, right: Field) -> Field:
    direction = -1 if matrix.entry(0, -1) is None else 1
    return _substitute(right, direction, lambda j, row, before: row - matrix.entry(j, -direction) * before)  # pyright: ignore


def _by_row(matrix: Any, right: Field) -> Field:
    pivots = _substitute(
        jnp.broadcast_arrays(matrix.diagonal, matrix.lower, matrix.upper)[0],
        1,
        lambda j, row, before: row - matrix.entry(j, -1) * matrix.entry(j - 1, 1) / before,
    )
    reduced = _substitute(right, 1, lambda j, row, before: row - matrix.entry(j, -1) * before / _row(pivots, j - 1))
    last = right.shape[NODE] - 1
    reduced = _put(reduced, last, _row(reduced, last) / _row(pivots, last))
    return _substitute(reduced, -1, lambda j, row, after: (row - matrix.entry(j, 1) * after) / _row(pivots, j))


def _by_system(matrix: Any, right: Field) -> Field:
    def systems_first(band: Field) -> jax.Array:
        return jnp.moveaxis(jnp.broadcast_to(band, right.shape), NODE, -1)

    lower, upper = systems_first(matrix.lower).at[..., 0].set(0.0), systems_first(matrix.upper).at[..., -1].set(0.0)
    if matrix.transposed:
        lower, upper = jnp.roll(upper, 1, axis=-1), jnp.roll(lower, -1, axis=-1)
    solution = lax.linalg.tridiagonal_solve(
        lower, systems_first(matrix.diagonal), upper, systems_first(right)[..., None]
    )
    return jnp.moveaxis(solution[..., 0], -1, NODE)
