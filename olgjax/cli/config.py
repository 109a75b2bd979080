"""From a command's overrides to plain settings, through Hydra."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from olgjax.cli.model_file import read_model_file
from olgjax.cli.overrides import named_path, parsed, split_overrides
from olgjax.data import checks, presets
from olgjax.errors import InputError
from olgjax.notes import unnoted

_REPLACED_BY_AR1 = {
    "model.income.levels",
    "model.income.switching_rates",
    "model.shocks.productivity",
    "model.shocks.switching_rates",
}


def composed(command: str, overrides: Sequence[str], baseline: Sequence[str] | None = None) -> dict[str, Any]:
    """A command with a model also gets `top_is_set`, and `baseline`: the settings whose scale of labour it keeps.

    Those are its model file's, or else, for a job of a grid, those that the overrides `baseline` give.
    """
    pairs = split_overrides(overrides)
    file = presets.conf_file(command)
    groups = [(key, value) for key, value in pairs if key in presets.GROUPS and key not in file]
    values, own = [pair for pair in pairs if pair not in groups], file.get("defaults", [])
    for group, name in groups:
        if not any(group in entry for entry in own):
            raise InputError(f"`olgjax {command}` takes no {group}=. See `olgjax {command} --help`.")
        presets.require_name(group, name)
    GlobalHydra.instance().clear()  # in a job of --multirun, the launcher's instance is in the way
    with initialize_config_dir(str(presets.CONF), version_base="1.3"):
        config = compose(command, [f"{group}={name}" for group, name in groups])
    OmegaConf.set_struct(config, False)
    named, given = dict(groups), dict(values)
    if "experiment" in named and named.keys() & {"trainer", "accuracy"}:
        raise InputError("An experiment sets its own phases. Change single keys, such as trainer.phases.0.steps=1000.")
    for group in ("accuracy", "trainer", "encoder"):
        if f"{group}.name" in given and group not in file:
            raise InputError(f"{group}.name is only a label. Write {group}={given[f'{group}.name']}.")
    from_file: dict[str, Any] = {"grid": {}}
    if "model_file" in config and (path := named_path("model_file", given.get("model_file", "null"))):
        from_file = read_model_file(path, named)
        config = OmegaConf.create(presets.merged(_plain(config, resolve=False), from_file))
    before = _plain(config, resolve=False)
    try:
        # Laid on after the model file, so that the command line has the last word.
        for key, value in values:
            known = _plain(config, resolve=False)
            if "change" in known:  # a reform lists only what it changes
                known["change"] = presets.preset("model", "agg") | {"grid": presets.preset("grid", "agg")}
            _require_key(known, key)
            OmegaConf.update(config, key, parsed(key, value))
        settings = _plain(config, resolve=True)
    except (OmegaConfBaseException, ValueError) as error:
        raise InputError(str(error).splitlines()[0]) from None
    for key in given.keys() & _REPLACED_BY_AR1:
        chain = key.rpartition(".")[0]
        if OmegaConf.select(config, f"{chain}.ar1.states") is not None:
            raise InputError(f"{chain}.ar1 is set, and would replace {key}. Give one or the other.")
    for key in [key for key, default in file.items() if isinstance(default, bool)]:
        checks.flag(key, settings[key])
    if "model" not in settings:
        return settings
    settings |= {"top_is_set": "grid.wealth_max" in given or "wealth_max" in from_file["grid"], "baseline": None}
    if _gives_labour_scale(values):
        return settings
    new_units = any(_income(before).get(key) != _income(settings).get(key) for key in ("wage_profile", "ar1"))
    # A file that format 1 saved has every section, and no number for the scale.
    is_saved = from_file.get("model", {}).keys() >= settings["model"].keys() and before["model"] != settings["model"]
    if _income(before).get("labour_scale") is None and not is_saved:
        with unnoted():
            settings["baseline"] = None if baseline is None else composed(command, baseline)
    elif new_units or _income(before).get("labour_scale") is None:
        settings["baseline"] = before | {"grid": settings["grid"], "top_is_set": True, "baseline": None}
    return settings


def _income(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """A model file may hold anything, and is checked later."""
    income = settings["model"].get("income")
    return income if isinstance(income, Mapping) else {}


def _gives_labour_scale(values: Sequence[tuple[str, str]]) -> bool:
    return any(key.startswith("model.") and "labour_scale" in key + value for key, value in values)


def _plain(config: Any, *, resolve: bool) -> Any:
    return OmegaConf.to_container(config, resolve=resolve)


def _require_key(settings: Any, key: str) -> None:
    parts = key.split(".")
    for depth, part in enumerate(parts):
        options = list(map(str, range(len(settings)))) if isinstance(settings, list) else settings
        if not isinstance(options, list | dict):
            raise InputError(f"Unknown key {key}: {'.'.join(parts[:depth])} has no keys under it.")
        if part not in options:
            if "kind" in options and depth == len(parts) - 1:
                return  # a phase lists only what it changes; its keys are checked with the trainer
            homes = [
                name for name in _all_keys(settings, parts[:depth]) if name.endswith(f".{'.'.join(parts[depth:])}")
            ]
            if "change" in settings or parts[:depth] == ["change"]:  # a reform names the model's keys without `model.`
                homes = [f"+change.{'.'.join(parts[depth + 1 :])}"] if part == "model" else homes
            hint = f"Did you mean {homes[0]}?" if homes else presets.suggestion(part, options)
            raise InputError(f"Unknown key {'.'.join(parts[: depth + 1])}. {hint}")
        settings = settings[int(part)] if isinstance(settings, list) else settings[part]


def _all_keys(settings: Any, prefix: list[str]) -> list[str]:
    if not isinstance(settings, dict):
        return []
    below = [[".".join([*prefix, key]), *_all_keys(value, [*prefix, key])] for key, value in settings.items()]
    return functools.reduce(list.__add__, below, [])
