"""Continuous-time overlapping-generations economies with aggregate and idiosyncratic risk."""

import importlib
from typing import TYPE_CHECKING, Any

from olgjax.errors import ConvergenceError, InputError, OlgjaxWarning

if TYPE_CHECKING:
    from olgjax.analysis.accuracy.checking import check
    from olgjax.analysis.accuracy.extrapolation import grid_error
    from olgjax.analysis.calibration.calibrating import calibrate
    from olgjax.analysis.simulation.cycles import moments
    from olgjax.analysis.simulation.households import simulate_households
    from olgjax.analysis.simulation.impulses import impulse
    from olgjax.analysis.simulation.paths import simulate
    from olgjax.analysis.welfare.foresight import perfect_foresight
    from olgjax.analysis.welfare.reforms import reform
    from olgjax.olg.parts.firm import Firm
    from olgjax.olg.parts.government import Ledger, Rule
    from olgjax.olg.parts.preferences import Preferences
    from olgjax.report.writing import write_report
    from olgjax.solver.economies import Economy, economy
    from olgjax.solver.solution import Solution
    from olgjax.solver.steady import SteadyState, steady_state
    from olgjax.solving import solve
    from olgjax.storage.runs import load, save
    from olgjax.tuning import tune_process

__all__ = [
    "ConvergenceError",
    "Economy",
    "Firm",
    "InputError",
    "Ledger",
    "OlgjaxWarning",
    "Preferences",
    "Rule",
    "Solution",
    "SteadyState",
    "calibrate",
    "check",
    "economy",
    "grid_error",
    "impulse",
    "load",
    "moments",
    "perfect_foresight",
    "reform",
    "save",
    "simulate",
    "simulate_households",
    "solve",
    "steady_state",
    "tune_process",
    "write_report",
]

# Loaded on first use, so that importing the package does not import jax.
_HOMES = {
    "Firm": "olg.parts.firm",
    "Preferences": "olg.parts.preferences",
    "Economy": "solver.economies",
    "Solution": "solver.solution",
    "SteadyState": "solver.steady",
    "check": "analysis.accuracy.checking",
    "simulate_households": "analysis.simulation.households",
    "calibrate": "analysis.calibration.calibrating",
    "grid_error": "analysis.accuracy.extrapolation",
    "write_report": "report.writing",
    "economy": "solver.economies",
    "load": "storage.runs",
    "save": "storage.runs",
    "simulate": "analysis.simulation.paths",
    "solve": "solving",
    "steady_state": "solver.steady",
    "Ledger": "olg.parts.government",
    "Rule": "olg.parts.government",
    "impulse": "analysis.simulation.impulses",
    "moments": "analysis.simulation.cycles",
    "perfect_foresight": "analysis.welfare.foresight",
    "reform": "analysis.welfare.reforms",
    "tune_process": "tuning",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'olgjax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"olgjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
