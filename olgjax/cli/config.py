"""From a command's overrides to plain settings: Hydra composes the groups, then the values over any model file."""

import contextlib
import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from olgjax.cli.overrides import in_hydras_grammar, named_path, parsed, split_overrides
from olgjax.cli.users_yaml import read_config_dir, read_model_file
from olgjax.data import checks, presets
from olgjax.errors import InputError
from olgjax.formats import FIRST_KEYS
from olgjax.notes import unnoted
from olgjax.storage.files import flattened

_OPEN = {"choose", "targets"}
_REPLACED_BY_AR1 = re.compile(r"model\.(income|shocks)\.(levels|productivity|switching_rates)")


def composed(command: str, overrides: Sequence[str], baseline: Sequence[str] | None = None) -> dict[str, Any]:
    """A command with a model also gets `top_is_set`, and `baseline`: the settings whose disutility it keeps, and
    whose scale of labour unless `scale_is_given`.

    Those are its model file's, or else, for a job of a grid, those that the overrides `baseline` give.
    """
    pairs, file = split_overrides(overrides), presets.conf_file(command)
    named = {key: name for key, name in pairs if key in presets.GROUPS and key not in file}
    values = [(key, value) for key, value in pairs if key not in named]
    given = dict(values)
    paths = {key: named_path(key, given[key]) for key in given.keys() & file.keys() & {"config_dir", "model_file"}}
    before = _of_groups(command, named, read_config_dir(path) if (path := paths.get("config_dir")) else {})
    from_file = read_model_file(path, named) if (path := paths.get("model_file")) else {}
    before = presets.merged(before, from_file)
    settings = _with_values(before, values)
    for key in [key for key, default in file.items() if isinstance(default, bool)]:
        checks.flag(key, settings[key])
    if "model" not in settings:
        return settings
    for key in settings["model"].keys() & {"name", "grid"}:  # `olgjax.economy` would take these for its own arguments
        raise InputError(f"Unknown key model.{key}. A model has no name, and `grid:` stands beside `model:`.")
    settings["top_is_set"] = "grid.wealth_max" in given or "wealth_max" in from_file.get("grid", {})
    given_scale = any(key.startswith("model.") and "labour_scale" in key + value for key, value in values)
    new_units = any(_income(before).get(key) != _income(settings).get(key) for key in ("wage_profile", "ar1"))
    file_scale = _income(before).get("labour_scale")
    settings |= {"baseline": None, "scale_is_given": given_scale or (file_scale is not None and not new_units)}
    # A file that format 1 saved has every section, and no number for the scale.
    sections = set(FIRST_KEYS["model"].split()) - {"grid"}
    is_saved = from_file.get("model", {}).keys() >= sections and before["model"] != settings["model"]
    if not settings["scale_is_given"] and (is_saved or file_scale is not None):
        as_given = {"top_is_set": True, "baseline": None}
        settings["baseline"] = before | {"grid": settings["grid"], **as_given}
    elif baseline is not None:
        with unnoted():
            settings["baseline"] = composed(command, baseline)
    return settings


def _income(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """A model file may hold anything, and is checked later."""
    income = settings["model"].get("income")
    return income if isinstance(income, Mapping) else {}


@contextlib.contextmanager
def hydra_with(stored: Mapping[tuple[str, str], Any], *, conf: bool = False) -> Iterator[None]:
    """Hydra, with the configs `stored` by group and name, and those of `conf/` if asked. Its errors become ours."""
    GlobalHydra.instance().clear()  # in a job of --multirun, the launcher's instance is in the way
    store = ConfigStore.instance()
    start = functools.partial(hydra.initialize_config_dir, str(presets.CONF)) if conf else hydra.initialize
    try:
        for (group, name), content in stored.items():
            store.store(name, content, group, package=group if group in presets.SECTIONS else "_global_")
        with start(version_base="1.3"):
            yield
    except RecursionError:
        raise InputError("A file of settings builds on itself. Mend its defaults list.") from None
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        causes = [line for each in (error, error.__cause__) if each for line in str(each).splitlines()[:1]]
        raise InputError(f"Hydra cannot use these settings: {': '.join(causes)}") from None
    finally:
        for group, _ in stored:
            store.repo.pop(group, None)


def _of_groups(command: str, named: Mapping[str, str], own: Mapping[tuple[str, str], Any]) -> Any:
    """The settings that a command's file and the `named` groups make. These may be the user's `own`."""
    for group, name in named.items():
        if group not in presets.groups_of(command):
            raise InputError(f"`olgjax {command}` takes no {group}=. See `olgjax {command} --help`.")
        presets.require_name(group, name, [name for home, name in own if home == group])
    if named.get("experiment") in presets.names("experiment") and named.keys() & {"trainer", "accuracy"}:
        raise InputError("An experiment sets its own phases. Change single keys, such as trainer.phases.0.steps=1000.")
    with hydra_with(own, conf=True):
        choices = [f"{group}={in_hydras_grammar(name)}" for group, name in named.items()]
        return OmegaConf.to_container(hydra.compose(command, choices))


def _with_values(settings: dict[str, Any], values: Sequence[tuple[str, str]]) -> Any:
    known = dict(settings)
    if "change" in known:  # a reform lists only what it changes
        known["change"] = presets.preset("model", "agg") | {"grid": presets.preset("grid", "agg")}
    for count, (key, value) in enumerate(values):
        # An earlier value may have brought new keys, and some sections are checked by their command.
        if not any(key.startswith(f"{section}.") for section in (*dict(values[:count]), *_OPEN & settings.keys())):
            _require_key(known, key)
        if key in ("accuracy.name", "trainer.name", "encoder.name"):
            raise InputError(f"{key} is only a label. Write {key.removesuffix('.name')}={value}.")
    overrides = [f"++{key}={in_hydras_grammar(parsed(key, value))}" for key, value in values]
    with hydra_with({("olgjax", "settings"): settings}):  # without conf/, or a reform's accuracy= would name a group
        config = hydra.compose("olgjax/settings", overrides)
        plain = OmegaConf.to_container(config, resolve=True)
    for key in filter(_REPLACED_BY_AR1.fullmatch, dict(values)):
        chain = key.rpartition(".")[0]
        if OmegaConf.select(config, f"{chain}.ar1.states") is not None:
            raise InputError(f"{chain}.ar1 is set, and would replace {key}. Give one or the other.")
    return plain


def _require_key(settings: Any, key: str) -> None:
    parts = key.split(".")
    for depth, part in enumerate(parts):
        options = list(map(str, range(len(settings)))) if isinstance(settings, list) else settings
        if not isinstance(options, list | dict):
            raise InputError(f"Unknown key {key}: {'.'.join(parts[:depth])} has no keys under it.")
        if part not in options:
            if "kind" in options and depth == len(parts) - 1:
                return  # a phase lists only what it changes; its keys are checked with the trainer
            deeper = re.compile(rf".+\.{re.escape('.'.join(parts[depth:]))}\b")
            homes = [".".join([*parts[:depth], home[0]]) for home in map(deeper.match, flattened(settings)) if home]
            homes.sort(key=lambda home: home.count("."))
            if "change" in settings or parts[:depth] == ["change"]:  # a reform names the model's keys without `model.`
                homes = [f"+change.{'.'.join(parts[depth + 1 :])}"] if part == "model" else homes
            hint = f"Did you mean {homes[0]}?" if homes else presets.suggestion(part, options)
            raise InputError(f"Unknown key {'.'.join(parts[: depth + 1])}. {hint}")
        settings = settings[int(part)] if isinstance(settings, list) else settings[part]
