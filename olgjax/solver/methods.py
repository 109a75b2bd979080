"""From a method's checked settings to the objects that carry it out."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax

from olgjax.engine import DescentPhase, SweepPhase
from olgjax.engine.devices import require_memory
from olgjax.engine.sampling import CHAINS
from olgjax.engine.session import Phase, capacity
from olgjax.errors import InputError
from olgjax.olg.encoders.encoder import Encoder
from olgjax.olg.encoders.moments import Moments
from olgjax.olg.encoders.slices import Slices
from olgjax.olg.encoders.spline import Spline
from olgjax.solver.economies import Economy

_ENCODERS = {"moments": Moments, "spline": Spline, "slices": Slices}
_PHASES = {"sweep": SweepPhase, "descent": DescentPhase}


def build_encoder(settings: Mapping[str, Any]) -> Encoder:
    return _ENCODERS[settings["name"]](**{key: value for key, value in settings.items() if key != "name"})


def gpu_factor(method: Mapping[str, Any]) -> int:
    """By which the optax phases' steps are multiplied on this machine."""
    return method["accuracy"]["gpu_factor"] if jax.default_backend() == "gpu" else 1


def build_phases(method: Mapping[str, Any], economy: Economy) -> list[Phase]:
    phases = []
    for settings in method["trainer"]["phases"]:
        options = {key: value for key, value in settings.items() if key != "kind"}
        phase = _PHASES[settings["kind"]](**{"name": settings["kind"], **options})
        if isinstance(phase, DescentPhase):
            # As in the paper, idiosyncratic risk keeps simulations tame enough to need no artificial data.
            if phase.steps == 0 or (phase.artificial > 0 and economy.shape[3] > 1):
                continue
            phase = dataclasses.replace(phase, steps=phase.steps * gpu_factor(method))
        phases.append(phase)
    if not phases:
        raise InputError("trainer.phases leaves nothing to do for this economy. Add a phase, or give one some steps.")
    if not method["trainer"]["network"]["depth"] and capacity(phases) == 1:
        raise InputError(
            "With a trainer.network.depth of 0, Adam adjusts the polynomial, but no phase fits one. Raise the depth."
        )
    return phases


def require_training_memory(method: Mapping[str, Any], phases: list[Phase], economy: Economy) -> None:
    """A rough count of the largest arrays that training holds at once."""
    shocks, nodes, ages, incomes = economy.shape
    points, network = math.prod(economy.shape), method["trainer"]["network"]
    copies = jax.local_device_count() if jax.default_backend() == "cpu" else 1
    numbers = 3 * copies * points * capacity(phases) + 3 * CHAINS * points
    most_samples = max(getattr(phase, "samples", 0) for phase in phases)
    numbers += most_samples * ages * incomes * ((nodes if incomes > 1 else 1) + 8 * shocks)
    for phase in [phase for phase in phases if isinstance(phase, DescentPhase)][-1:]:
        outputs = (
            shocks * incomes * min(nodes, network["node_knots"] or nodes) * min(ages, network["stage_knots"] or ages)
        )
        numbers += 8 * copies * outputs * network["width"] + 30 * phase.batch * points * (phase.stages or ages) / ages
    size = 8 if method["precision"] == "float64" else 4
    require_memory(size * numbers, "grid.age_steps, grid.wealth_points, accuracy.samples or accuracy.features")
