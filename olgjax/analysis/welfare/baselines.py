"""What may serve as the baseline of a reform without aggregate risk."""

import json
from typing import Any

from olgjax.errors import InputError
from olgjax.solver import economies
from olgjax.solver.economies import Economy, require_economy, with_origin
from olgjax.solver.scenarios import Scenario
from olgjax.solver.solution import Solution, scenario_of
from olgjax.solver.steady import SteadyState, steady_state


def economy_of(baseline: Any) -> Economy:
    """From time 0 on. Nothing is solved."""
    facts = getattr(baseline, "attrs", {})
    if facts.get("kind") in ("transition", "reform"):
        notes = json.loads(facts["notes"]) if facts["kind"] == "transition" else []
        origin = {"top_is_set": bool(facts.get("wealth_max_was_set", True)), "notes": tuple(notes)}
        return with_origin(economies.economy(**json.loads(facts["economy"])), **origin)
    economy = baseline.economy if isinstance(baseline, SteadyState | Solution) else baseline
    require_economy(economy)
    return economy


def scenario_from(baseline: Any) -> Scenario:
    """A reform that came at once is taken in its steady state, and one in calendar time from its time 0."""
    if isinstance(baseline, Solution) and baseline.steady_state.converged:
        return scenario_of(baseline)
    if isinstance(baseline, SteadyState) and baseline.converged:
        return Scenario.of(baseline)
    economy, facts = economy_of(baseline), getattr(baseline, "attrs", {})
    if "scenario" not in facts:
        if facts.get("announced") or facts.get("phase_in"):
            raise InputError("That reform was saved without its baseline, so no other can build on it. Run it again.")
        return Scenario.of(steady_state(economy))
    stored = json.loads(facts["scenario"])
    start = with_origin(economies.economy(**stored["start"]), top_is_set=economies.origin_of(economy).top_is_set)
    return Scenario.restored(steady_state(start), economy, stored)
