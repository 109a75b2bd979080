"""The settings of a solution method: encoder, head, trainer and accuracy."""

from collections.abc import Mapping
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from olgjax.data import presets
from olgjax.data.checks import choice, listed, number, optional, refuse, section, text, variant, whole
from olgjax.errors import InputError

Named = str | Mapping[str, Any]  # a name, or changes to the settings that its key `name` picks
DEFAULTS = {"encoder": "moments", "head": "concave", "trainer": "phased", "accuracy": "standard"}
TOLERANCE = 2e-3
ARGUMENTS = DEFAULTS | {"seed": 0, "tolerance": TOLERANCE, "precision": "float32"}
SEED = whole(0, 2**32 - 1)

_samples, _features, _steps = whole(64, 1_000_000), whole(1, 2000), whole(0, 10**9)
_rate = number(0, 1e6, above=True)
_PHASE = variant(
    "kind",
    optional_keys=True,
    sweep={
        "name": text,
        "samples": _samples,
        "features": _features,
        "tolerance": number(0),
        "most_sweeps": whole(1, 1000),
        "ridge": number(0, 1, above=True),
        "burn_in": number(0, 10_000),
    },
    descent={
        "name": text,
        "steps": _steps,
        "target_loss": number(0),
        "learning_rate": _rate,
        "final_learning_rate": _rate,
        "batch": whole(1, 65_536),
        "stages": optional(whole(1, 10_000)),
        "samples": _samples,
        "passes": whole(1, 1000),
        "epochs": whole(1, 1000),
        "noise": number(0, 0.5),
        "artificial": number(0, 1),
        "loss": choice("squared", "absolute"),
        "features": whole(0, 2000),
        "reach": number(0, 1),
        "slowest_chain": optional(number(0, 1, above=True)),
    },
)
_METHOD = section(
    accuracy=section(
        name=text,
        samples=_samples,
        features=_features,
        drift_tolerance=number(0),
        polish_steps=_steps,
        polish_depth=whole(0, 16),
        adam_steps=_steps,
        adam_target_loss=number(0),
        gpu_factor=whole(1, 10_000),
        time_knots=whole(2, 64),
        fresh_samples=whole(64, 100_000),
    ),
    encoder=variant(
        "name",
        moments={"knots": whole(2, 200), "spread_knots": whole(0, 50)},
        spline={"knots": whole(2, 200)},
        slices={"ages": optional(whole(2, 200)), "degree": whole(2, 6), "near_zero": number(0)},
    ),
    head=section(name=choice("concave", "paper", "monotone", "unconstrained")),
    trainer=section(
        name=text,
        network=section(
            width=whole(1, 4096),
            depth=whole(0, 16),
            node_knots=optional(whole(2, 10_000)),
            stage_knots=optional(whole(2, 10_000)),
            output_scale=optional(number(0, above=True)),
        ),
        slowest_chain=number(0, 1, above=True),
        phases=listed(_PHASE),
    ),
    seed=SEED,
    tolerance=number(0, above=True),
    precision=choice("float32", "float64"),
)


def checked_method(**given_settings: Any) -> dict[str, Any]:
    """Plain settings, from the keyword arguments of `olgjax.solve`."""
    settings = ARGUMENTS | given_settings
    for group, default in DEFAULTS.items():
        given = settings[group]
        if not isinstance(given, str | Mapping):
            refuse(group, given, f"one of {', '.join(presets.names(group))}, or a mapping of settings")
        changes = {"name": given} if isinstance(given, str) else given
        settings[group] = presets.merged(presets.preset(group, changes.get("name", default)), changes)
    try:
        # The trainer's phases read their budgets from `accuracy`.
        linked = OmegaConf.create(
            {key: settings[key] for key in ("accuracy", "trainer")}, flags={"allow_objects": True}
        )
        settings["trainer"] = OmegaConf.to_container(linked.trainer, resolve=True)
    except OmegaConfBaseException as error:
        raise InputError(f"The trainer's settings cannot be read: {str(error).splitlines()[0]}") from None
    return _METHOD("", settings)
