"""Settings that were stored before a key was added mean that key's default, which is its value in `conf/`."""

import functools
from collections.abc import Mapping
from typing import Any

from omegaconf import OmegaConf

from olgjax.data import presets
from olgjax.data.methods import DEFAULTS
from olgjax.formats import FIRST_KEYS


def deciding(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A run's settings without the keys that format 1 lacked and that are at their defaults."""
    methods = {group: given for group in DEFAULTS if isinstance(given := settings.get(group), Mapping)}
    names = {group: str(given.get("name")) for group, given in methods.items()}
    return _without(settings, _defaults(str(settings.get("command", "train")), **names), "")


def _without(given: Any, defaults: Any, section: str) -> Any:
    if isinstance(given, list) and isinstance(defaults, list):
        return [_without(*pair, section) for pair in zip(given, defaults, strict=False)] + given[len(defaults) :]
    if not (isinstance(given, Mapping) and isinstance(defaults, Mapping)):
        return given
    kept = {key: _without(value, defaults.get(key), key) for key, value in given.items()}
    later = defaults.keys() - FIRST_KEYS.get(section, "").split()
    return {key: part for key, part in kept.items() if key not in later or (part != {} and given[key] != defaults[key])}


@functools.cache
def _defaults(command: str, **names: str) -> Any:
    """Of a command, and of the method that has these names."""
    known = {group: name for group, name in names.items() if name in presets.names(group)}
    found = {group: presets.preset(group, name) for group, name in (DEFAULTS | known).items()}
    found["grid"] = presets.preset("grid", "agg")
    found["model"] = presets.preset("model", "agg") | {"grid": found["grid"]}
    own: Any = presets.conf_file(command) if (presets.CONF / f"{command}.yaml").is_file() else {}
    return own | OmegaConf.to_container(OmegaConf.create(found), resolve=True)
