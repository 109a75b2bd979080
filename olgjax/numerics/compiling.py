"""Control over where the compiler may fuse operations."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import equinox as eqx
import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`eqx.filter_jit` for a hot loop that relies on `settled`. Other compiled code cannot call the result.

    On a CPU, jax 0.10 drops barriers before it fuses. It would compute a policy again inside each use of it, which
    makes a simulation up to five times slower.
    """

    @functools.cache
    def jitted() -> Callable[..., Result]:  # on first use, since asking for the backend starts it
        drops_barriers = jax.__version_info__ < (0, 12) and jax.default_backend() == "cpu"
        options = {"xla_disable_hlo_passes": "cse_barrier_expander"} if drops_barriers else None
        return eqx.filter_jit(function, compiler_options=options)  # pyright: ignore[reportCallIssue]

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return jitted()(*arguments, **keywords)

    return call
