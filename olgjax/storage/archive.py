"""The format of `solution.npz`. docs/saved-runs.md lists the names."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from olgjax import formats
from olgjax.data.methods import checked_method
from olgjax.engine.checkpoints import Snapshot, packed, unpacked
from olgjax.engine.heads import HEADS
from olgjax.engine.sampling import Origins
from olgjax.notes import unnoted, warn
from olgjax.numerics.precision import precision
from olgjax.olg.parts.users import is_users
from olgjax.olg.state import DEBT, State
from olgjax.solver.assessment import BURN_IN, Assessment
from olgjax.solver.dated_training import restored_policy
from olgjax.solver.economies import Economy, economy, origin_of, with_origin
from olgjax.solver.methods import build_encoder
from olgjax.solver.posing import master_equation
from olgjax.solver.scenarios import Scenario
from olgjax.solver.solution import InCalendarTime, Solution, residual_map
from olgjax.solver.steady import SteadyState, restored_steady, steady_markets, steady_residual
from olgjax.storage.files import csv_text, settings_text
from olgjax.storage.snapshots import reading_snapshot, write_snapshot

SOLUTION = "solution.npz"


def write_archive(path: Path, solution: Solution) -> None:
    operator = packed(solution.policy.operator)
    arrays = {"residual_map": residual_map(solution), **operator.arrays, **formats.STEADY.stored(solution.steady_state)}
    facts = {"economy": solution.economy.settings(), **operator.facts}
    facts["assessment"] = formats.ASSESSMENT.stored(solution._assessment)
    facts["origin"] = formats.ORIGIN.stored(origin_of(solution.economy))
    if solution.economy.labour.is_elastic:
        arrays |= formats.WORK.stored(solution.steady_state)
        facts["markets"] = steady_markets(solution.steady_state)
    if solution.economy.jumps.count:
        facts["assessment"] |= formats.AT_RISK.stored(solution._assessment)
    if (origins := solution._assessment.origins) is not None:
        arrays |= {"chains.cohorts": origins.states.cohorts, "chains.shocks": origins.shocks}
        arrays |= {f"chains.{name}": stock for name, stock in origins.states.stocks.items()}
    if (dated := solution._calendar) is not None:
        arrays |= formats.PATH.stored(dated) | formats.TIMELINE.stored(solution.policy.timeline)
        facts["residual_by_date"] = list(dated.residual_by_date.items())
        if solution.economy is not solution.steady_state.economy:
            facts["scenario"] = dated.scenario.settings()
    write_snapshot(path, "solution", Snapshot(facts | formats.SOLUTION.stored(solution), arrays))


def read_archive(path: Path) -> Solution:
    with reading_snapshot(path, "solution", "Copy it again, or train again.") as snapshot:
        facts, arrays = snapshot.facts, snapshot.arrays
        method = facts["method"] = checked_method(**facts["method"])  # keys added since then get their defaults
        origin = formats.ORIGIN.fields(facts["origin"] | {"notes": tuple(facts["origin"]["notes"])})
        described = with_origin(economy(**facts["economy"]), **origin)
        work, markets = (formats.WORK.fields(arrays), facts["markets"]) if described.labour.is_elastic else ({}, {})
        first = economy(**facts["scenario"]["start"]) if "scenario" in facts else described
        steady = restored_steady(first, formats.STEADY.fields(arrays) | work, markets)
        dated = _in_calendar_time(steady, described, snapshot) if "residual_by_date" in facts else None
        with precision(method["precision"]):
            problem = master_equation(dated.end if dated else steady, build_encoder(method["encoder"]))
            policy = problem.policy(unpacked(snapshot, problem.reference, HEADS[method["head"]["name"]]))
        policy = restored_policy(dated, policy, **formats.TIMELINE.fields(arrays)) if dated else policy
        judged = formats.ASSESSMENT.fields(facts["assessment"])
        judged |= formats.AT_RISK.fields(facts["assessment"]) if described.jumps.count else {}
        found = Assessment(**judged, by_age_and_wealth=arrays["residual_map"], origins=_origins(arrays))
        solution = Solution(steady, **formats.SOLUTION.fields(facts), policy=policy, _assessment=found, _calendar=dated)
    return _with_parts_checked(solution)


def _origins(arrays: Mapping[str, Any]) -> Origins | None:
    if "chains.cohorts" not in arrays:
        return None
    stocks = {DEBT: arrays["chains.debt"]} if "chains.debt" in arrays else {}
    return Origins(State(arrays["chains.cohorts"], stocks), arrays["chains.shocks"], BURN_IN)


def _in_calendar_time(start: SteadyState, described: Economy, snapshot: Snapshot) -> InCalendarTime:
    reform = snapshot.facts.get("scenario")
    scenario = Scenario.restored(start, described, reform) if reform else Scenario.of(start)
    with unnoted():
        end = dataclasses.replace(scenario, economy=with_origin(described, top_is_set=True)).long_run()
    residuals, path = dict(snapshot.facts["residual_by_date"]), formats.PATH.fields(snapshot.arrays)
    return InCalendarTime(scenario, end, residual_by_date=residuals, **path)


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


def run_texts(
    economy: Mapping[str, Any], method: Mapping[str, Any], history: Sequence[Mapping[str, Any]]
) -> dict[str, str]:
    """The files beside the archive, which repeat parts of it for people."""
    return {
        "config.yaml": settings_text(economy, method),
        "history.csv": csv_text(history, ["phase", "step", "seconds"]),
    }
