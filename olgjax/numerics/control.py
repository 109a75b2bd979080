"""Loops and branches that depend on computed numbers.

A GPU reports each such condition to its host, and waits for the answer. So there these do all the work that might be
needed, and keep what was.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from olgjax.numerics.compiling import on_cpu

Tree = TypeVar("Tree")


def either(condition: ArrayLike, if_so: Callable[[], Tree], if_not: Callable[[], Tree]) -> Tree:
    """`lax.cond`. A Python boolean chooses while tracing."""
    if isinstance(condition, bool):
        return if_so() if condition else if_not()
    if on_cpu():
        return jax.lax.cond(condition, if_so, if_not)
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), if_so(), if_not())


def repeat_while(goes_on: Callable[[Tree], Any], step: Callable[[Tree], Tree], start: Tree, enough: int | None) -> Tree:
    """`lax.while_loop`. A GPU stops after `enough` steps, if the caller knows such a number."""
    if enough is None or on_cpu():
        return jax.lax.while_loop(goes_on, step, start)
    return jax.lax.fori_loop(0, enough, lambda _, last: either(goes_on(last), lambda: step(last), lambda: last), start)


def setting(value: int | bool) -> Any:
    """A count or a switch, as an argument of compiled code. A CPU reads it as it runs, so all share one compilation."""
    return np.asarray(value, bool if isinstance(value, bool) else np.int32) if on_cpu() else value
