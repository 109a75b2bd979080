"""Control over how hot functions are compiled."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def on_cpu() -> bool:
    """A CPU wants short loops over data in its cache. A GPU wants few operations, each on the whole batch."""
    return jax.default_backend() == "cpu"


def fusion_barrier(tree: Result) -> Result:
    """Have the compiler compute these arrays once, where it would compute them again inside each of their uses."""
    return jax.lax.optimization_barrier(tree)


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`eqx.filter_jit` for a hot loop that relies on `fusion_barrier`. Other compiled code cannot call the result.

    On a CPU, jax 0.10 drops barriers before it fuses. It would compute a policy again inside each use of it, which
    makes a simulation up to five times slower.
    """
    return _jitted(function, quickly=False)


def compiled_quickly(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The same with jax 0.10's older code generator, which takes half the time. Its code is a little slower."""
    return _jitted(function, quickly=True)


def compiled_to_suit(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`compiled_quickly`, unless its first argument `_is_costly()`, which repays the better code."""
    usual, careful = compiled_quickly(function), compiled(function)

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        problem: Any = arguments[0]
        return (careful if problem._is_costly() else usual)(*arguments, **keywords)

    return call


def _jitted(function: Callable[Arguments, Result], *, quickly: bool) -> Callable[Arguments, Result]:
    @functools.cache
    def jitted() -> Callable[..., Result]:  # on first use, since asking for the backend starts it
        options: dict[str, Any] = {}
        if jax.default_backend() == "cpu" and jax.__version_info__ < (0, 12):
            # The second pass hands tiny loops to a code generator that fails on a barrier.
            options["xla_disable_hlo_passes"] = "cse_barrier_expander,small-while-loop-hoisting"
            if quickly and jax.__version_info__ < (0, 11):
                options["xla_cpu_use_fusion_emitters"] = False
        return eqx.filter_jit(function, compiler_options=options or None)  # pyright: ignore[reportCallIssue]

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return jitted()(*arguments, **keywords)

    return call
