"""Control over how functions are compiled, and when."""

import contextlib
import contextvars
import functools
import gc
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np
from equinox.internal import Static

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_COMPILE_BESIDE = contextvars.ContextVar[Any]("compile_beside", default=None)
_THREADS_OWN = "jax_enable_x64", "jax_default_matmul_precision"
_AT_ONCE = 0.3  # seconds
_FULL = 0.7  # of the regions that Linux lets a process map, usually 65,530


def on_cpu() -> bool:
    """A CPU wants short loops over data in its cache. A GPU wants few operations, each on the whole batch."""
    return jax.default_backend() == "cpu"


def make_room_for_code() -> None:
    """Each new kind of economy maps thousands of regions for its compiled code, and XLA crashes when none are left."""
    regions, most = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
    if most.exists() and regions.read_bytes().count(b"\n") > _FULL * int(most.read_bytes()):
        jax.clear_caches()
        gc.collect()


def fusion_barrier(tree: Result) -> Result:
    """Have the compiler compute these arrays once, where it would compute them again inside each of their uses."""
    return jax.lax.optimization_barrier(tree)


def as_one_kernel(loop: Callable[[Result], Result]) -> Callable[[Result], Result]:
    """For a CPU's loop with short steps and no barrier. jax 0.10 would launch each step on its own."""
    if jax.__version_info__ >= (0, 11):
        return loop
    from jax.experimental.scheduling_groups import xla_metadata_call

    return xla_metadata_call(loop, xla_cpu_small_call="true", inlineable="false")  # pyright: ignore[reportReturnType]


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`jit` for a hot loop that relies on `fusion_barrier`. Other compiled code cannot call the result.

    On a CPU, jax 0.10 drops barriers before it fuses. It would compute a policy again inside each use of it, which
    makes a simulation up to five times slower.
    """
    return _jitted(function, quickly=False)


def compiled_quickly(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The same with jax 0.10's older code generator, which takes half the time. Its code is a little slower."""
    return _jitted(function, quickly=True)


def compiled_plainly(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For code that passes once over one grid. A CPU does not optimise it, which halves that time again."""
    return _jitted(function, quickly=True, xla_backend_optimization_level=0)


def compiled_to_suit(function: Callable[Arguments, Result], **on_a_cpu: Any) -> Callable[Arguments, Result]:
    """`compiled_quickly`, unless its first argument `_is_costly()`, which repays the better code."""
    usual, careful = (_jitted(function, quickly=quickly, **on_a_cpu) for quickly in (True, False))

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        problem: Any = arguments[0]
        return (careful if problem._is_costly() else usual)(*arguments, **keywords)

    return call


def compiled_for_gradients(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`compiled_to_suit` for a reverse pass, in which every broadcast becomes a sum over a leading axis.

    jax 0.10 would hand those sums to the YNNPACK library, where they take 20 times as long.
    """
    products_only = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}
    return compiled_to_suit(function, **(products_only if jax.__version_info__ < (0, 11) else {}))


@contextlib.contextmanager
def compiling_beside(rehearsal: Callable[[], object]) -> Iterator[None]:
    """While the block runs, compile on other threads what it will need later. One compilation leaves cores idle.

    In the `rehearsal`, functions with the decorators above return zeros without being run. A block that ends at once
    has found its code compiled, so then nothing starts. Errors are left for the real calls to raise.
    """
    ended, x64, products = threading.Event(), *map(jax.config.values.get, _THREADS_OWN)

    def beside(work: Callable[[], object]) -> None:
        with jax.enable_x64(x64), jax.default_matmul_precision(products):
            work()

    def rehearse() -> None:
        _COMPILE_BESIDE.set(lambda lowered: threads.submit(beside, lowered.compile))
        if not ended.wait(_AT_ONCE):
            beside(rehearsal)

    with ThreadPoolExecutor() as threads:
        threads.submit(rehearse)
        try:
            yield
        finally:
            ended.set()


def _jitted(function: Callable[Arguments, Result], *, quickly: bool, **on_a_cpu: Any) -> Callable[Arguments, Result]:
    """As in `eqx.filter_jit`, all but arrays is static. But that would wait for each call to end."""

    def split(tree: object) -> tuple[Any, Static]:
        arrays, rest = eqx.partition(tree, eqx.is_array)
        return arrays, Static(rest)

    def traced(arrays: Any, rest: Static) -> tuple[Any, Static]:
        arguments, keywords = eqx.combine(arrays, rest.value)
        return split(function(*arguments, **keywords))  # pyright: ignore[reportCallIssue]

    @functools.cache
    def jitted() -> Any:  # on first use, since asking for the backend starts it
        options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512, **on_a_cpu} if on_cpu() else {}
        if on_cpu() and jax.__version_info__ < (0, 12):
            # The second pass hands tiny loops to a code generator that fails on a barrier.
            options["xla_disable_hlo_passes"] = "cse_barrier_expander,small-while-loop-hoisting"
            if quickly and jax.__version_info__ < (0, 11):
                options["xla_cpu_use_fusion_emitters"] = False
        traced.__name__ = function.__name__
        return jax.jit(traced, compiler_options=options or None)

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if (compile_beside := _COMPILE_BESIDE.get()) is None:
            arrays, rest = jitted()(*split((arguments, keywords)))
        else:
            compile_beside(lowered := jitted().lower(*split((arguments, keywords))))
            arrays, rest = jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), lowered.out_info)
        return eqx.combine(arrays, rest.value)

    return call
