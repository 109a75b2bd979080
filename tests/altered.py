"""Solutions with one part changed after training, so that a test can see whether the change is noticed."""

import dataclasses

import equinox as eqx

from olgjax.solver.solution import equation_of


def with_policy(solution, where, change):
    return dataclasses.replace(solution, policy=eqx.tree_at(where, solution.policy, replace_fn=change))


def with_steady_state(solution, where, change):
    """The same operator, in the master equation around a changed steady state."""
    changed = dataclasses.replace(solution, steady_state=eqx.tree_at(where, solution.steady_state, replace_fn=change))
    return dataclasses.replace(changed, policy=equation_of(changed).policy(solution.policy.operator))


def in_economy(solution, **changes):
    """The same operator and steady values, in an economy that they were not found for."""
    return with_steady_state(solution, lambda steady: steady.economy, lambda economy: economy.replace(**changes))
