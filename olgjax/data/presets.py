"""The files of `conf/`, read without Hydra, so that Python and the command line share one set of named settings."""

import copy
import difflib
import functools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from olgjax.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries conf/ inside the package; a checkout has it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
SECTIONS = ("model", "grid", "encoder", "head", "trainer", "accuracy")  # each of these groups fills a key of its name
GROUPS = (*SECTIONS, "experiment")

_loaded = functools.cache(OmegaConf.load)


def names(group: str, folder: Path = CONF) -> list[str]:
    return sorted(path.stem for path in (folder / group).glob("[!.]*.yaml"))


def require_name(group: str, name: object, more: Iterable[str] = ()) -> None:
    options = [*names(group), *more]
    if not isinstance(name, str) or name not in options:
        raise InputError(f"There is no {group} called {name!r}. {suggestion(str(name), options)}")


def groups_of(command: str) -> list[str]:
    return [group for entry in conf_file(command).get("defaults", []) for group in GROUPS if group in entry]


def conf_file(name: str) -> Any:
    return OmegaConf.to_container(_loaded(CONF / f"{name}.yaml"))


def preset(group: str, name: object) -> dict[str, Any]:
    """The settings called `name` in a group of `conf/`, laid over those that they build on."""
    require_name(group, name)
    own = conf_file(f"{group}/{name}")
    settings: dict[str, Any] = {}
    for base in own.pop("defaults", []):
        if base != "_self_":
            settings = merged(settings, preset(group, base))
    return merged(settings, own)


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, section by section."""
    result = copy.deepcopy(dict(base))
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if nested else value
    return result


def suggestion(word: str, options: Iterable[str]) -> str:
    options = list(options)
    close = difflib.get_close_matches(word, options, n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(options)}."
