"""The format of `solution.npz`. docs/saved-runs.md lists the names."""

import dataclasses
from pathlib import Path
from typing import Any

from olgjax.engine.checkpoints import Snapshot, packed, unpacked
from olgjax.engine.heads import HEADS
from olgjax.notes import warn
from olgjax.numerics.precision import precision
from olgjax.olg.parts.users import is_users
from olgjax.solver.assessment import Assessment
from olgjax.solver.economies import economy, origin_of, with_origin
from olgjax.solver.methods import build_encoder
from olgjax.solver.posing import master_equation
from olgjax.solver.solution import Solution
from olgjax.solver.steady import restored_steady, steady_residual
from olgjax.storage.snapshots import reading_snapshot, write_snapshot

# The steady state's other fields follow from these.
_STEADY = {
    name: f"steady.{name.lstrip('_')}"
    for name in (
        *("capital", "interest_rate", "wage", "pension", "output", "consumption", "labour", "capital_output_ratio"),
        *("transfer_wealth_share", "small_bequest_share", "wealth_share_by_age", "mass_at_top", "ages", "wealth_nodes"),
        *("value", "consumption_policy", "saving_policy", "population", "gap", "iterations"),
        *("_death_rate", "_labour_by_age", "_inheritance", "_states", "_top_ratio"),
    )
}
_PLAIN = ("status", "method", "history", "notes", "seconds")


def write_archive(path: Path, solution: Solution) -> None:
    operator, assessment = packed(solution.policy.operator), dataclasses.asdict(solution._assessment)
    arrays = {
        "residual_map": assessment.pop("by_age_and_wealth"),
        **operator.arrays,
        **{stored: getattr(solution.steady_state, name) for name, stored in _STEADY.items()},
    }
    facts = {"economy": solution.economy.settings(), **operator.facts, "assessment": assessment}
    facts |= {"origin": dataclasses.asdict(origin_of(solution.economy)), "gpu_factor": solution._gpu_factor}
    facts["exact_steps"] = solution._exact_steps
    write_snapshot(path, "solution", Snapshot(facts | {name: getattr(solution, name) for name in _PLAIN}, arrays))


def read_archive(path: Path) -> Solution:
    with reading_snapshot(path, "solution", "Copy it again, or train again.") as snapshot:
        facts, arrays = snapshot.facts, snapshot.arrays
        origin = facts.get("origin", {"notes": ()})
        described = with_origin(economy(**facts["economy"]), **origin | {"notes": tuple(origin["notes"])})
        steady = restored_steady(described, {name: arrays[key] for name, key in _STEADY.items()})
        with precision(facts["method"]["precision"]):
            problem = master_equation(steady, build_encoder(facts["method"]["encoder"]))
            policy = problem.policy(unpacked(snapshot, problem.reference, HEADS[facts["method"]["head"]["name"]]))
        assessment = Assessment(**facts["assessment"], by_age_and_wealth=arrays["residual_map"])
        plain: dict[str, Any] = {name: facts[name] for name in _PLAIN}
        plain |= {"_gpu_factor": facts.get("gpu_factor"), "_exact_steps": facts.get("exact_steps", False)}
        solution = Solution(steady, **plain, policy=policy, _assessment=assessment)
    return _with_parts_checked(solution)


def _with_parts_checked(solution: Solution) -> Solution:
    """A run names the classes of the user's own parts, whose code may have changed since."""
    described = solution.economy
    own = [type(part).__name__ for part in (*described.rules, described.firm, described.preferences) if is_users(part)]
    if not own or steady_residual(solution.steady_state) <= 1e-7:
        return solution
    status = (
        f"not converged: as they are defined now, the classes ({', '.join(own)}) pay other sums or give other "
        "utilities than those that this run was solved with. Define them as they were, or solve again."
    )
    warn(f"The loaded solution is {status}")
    return dataclasses.replace(solution, status=status)
