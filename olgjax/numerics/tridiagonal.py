"""Batches of tridiagonal systems along the node axis, as a lineax operator and solver."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import lineax as lx
from jax import lax

from olgjax.numerics.grids import NODE, Field, shift

_FEW_SYSTEMS = 16  # up to here LAPACK or cuSPARSE, one system at a time, beats a loop over rows


class Tridiagonal(lx.AbstractLinearOperator):
    """Row j is lower[j]·x[j-1] + diagonal[j]·x[j] + upper[j]·x[j+1]. A band of `None` is zero."""

    lower: Field | None
    diagonal: Field
    upper: Field | None
    structure: jax.ShapeDtypeStruct

    def mv(self, vector: Field) -> Field:
        product = self.diagonal * vector
        if self.lower is not None:
            product = product + self.lower * shift(vector, 1)
        if self.upper is not None:
            product = product + self.upper * shift(vector, -1)
        return product

    def transpose(self) -> "Tridiagonal":
        lower = None if self.upper is None else shift(self.upper, 1)
        upper = None if self.lower is None else shift(self.lower, -1)
        return Tridiagonal(lower, self.diagonal, upper, self.structure)

    def as_matrix(self) -> jax.Array:
        return lx.FunctionLinearOperator(self.mv, self.structure).as_matrix()

    def in_structure(self) -> jax.ShapeDtypeStruct:
        return self.structure

    def out_structure(self) -> jax.ShapeDtypeStruct:
        return self.structure


for _trait in (lx.is_symmetric, lx.is_positive_semidefinite, lx.is_negative_semidefinite):
    _trait.register(Tridiagonal)(lambda _: False)


class Thomas(lx.AbstractLinearSolver):
    """Elimination without pivoting, a row at a time across the whole batch. Stable for upwind matrices."""

    def init(self, operator: Any, options: dict[str, Any]) -> Tridiagonal:
        return operator

    def compute(self, state: Tridiagonal, vector: Field, options: dict[str, Any]) -> tuple[Field, Any, dict[str, Any]]:
        few = math.prod(vector.shape) <= _FEW_SYSTEMS * vector.shape[NODE]
        solver = _by_system if few and state.lower is not None and state.upper is not None else _by_row
        return solver(state, vector), lx.RESULTS.successful, {}

    def transpose(self, state: Tridiagonal, options: dict[str, Any]) -> tuple[Tridiagonal, dict[str, Any]]:
        return state.transpose(), options

    def conj(self, state: Tridiagonal, options: dict[str, Any]) -> tuple[Tridiagonal, dict[str, Any]]:
        return state, options

    def assume_full_rank(self) -> bool:
        return True


def solve(lower: Field | None, diagonal: Field, upper: Field | None, right: Field) -> Field:
    """Solve the systems that `Tridiagonal` describes. Differentiable in every argument."""
    operator = Tridiagonal(lower, diagonal, upper, jax.ShapeDtypeStruct(right.shape, right.dtype))

    def through_lineax(matrix: Tridiagonal, _: Callable, vector: Field) -> Field:
        return lx.linear_solve(matrix, vector, Thomas(), throw=False).value

    # lineax's own derivative rules check for errors on the host, which is slow and defeats the compilation cache.
    return lax.custom_linear_solve(
        operator.mv,
        right,
        functools.partial(through_lineax, operator),
        functools.partial(through_lineax, operator.transpose()),
    )


def running_sum(field: Field, *, from_top: bool = False) -> Field:
    """The cumulative sum along the nodes, posed as a banded system: on a CPU this is far faster than `cumsum`."""
    ones = jnp.ones((field.shape[NODE], 1, 1, 1), field.dtype)
    return solve(None, ones, -ones, field) if from_top else solve(-ones, ones, None, field)


def _row(field: Field, index: jax.Array | int) -> Field:
    return lax.dynamic_slice_in_dim(field, index, 1, field.ndim + NODE, allow_negative_indices=False)


def _substitute(field: Field, coupling: Field, direction: int, *, divide: bool = False) -> Field:
    """In place and in order, take coupling[j] times (or over) the row before from row j."""
    count = field.shape[NODE]

    def eliminate(step: jax.Array | int, field: Field) -> Field:
        index = step if direction > 0 else count - 1 - step
        before = _row(field, index - direction)
        taken = _row(coupling, index) / before if divide else _row(coupling, index) * before
        return lax.dynamic_update_slice_in_dim(
            field, _row(field, index) - taken, index, field.ndim + NODE, allow_negative_indices=False
        )

    return lax.fori_loop(1, count, eliminate, field)


def _by_row(matrix: Tridiagonal, right: Field) -> Field:
    pivots = matrix.diagonal
    if matrix.lower is not None and matrix.upper is not None:
        products = matrix.lower * shift(matrix.upper, 1)
        shape = jnp.broadcast_shapes(pivots.shape, products.shape)
        pivots = _substitute(jnp.broadcast_to(pivots, shape), products, 1, divide=True)
    solution = right / pivots
    if matrix.lower is not None:
        solution = _substitute(solution, matrix.lower / pivots, 1)
    if matrix.upper is not None:
        solution = _substitute(solution, matrix.upper / pivots, -1)
    return solution


def _by_system(matrix: Tridiagonal, right: Field) -> Field:
    def systems_first(band: Any) -> jax.Array:
        return jnp.moveaxis(jnp.broadcast_to(band, right.shape), NODE, -1)

    lower = systems_first(matrix.lower).at[..., 0].set(0.0)
    upper = systems_first(matrix.upper).at[..., -1].set(0.0)
    solution = lax.linalg.tridiagonal_solve(
        lower, systems_first(matrix.diagonal), upper, systems_first(right)[..., None]
    )
    return jnp.moveaxis(solution[..., 0], -1, NODE)
