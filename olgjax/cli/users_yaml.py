"""Reading `model_file=` and `--config-dir` as YAML 1.2. Hydra's 1.1 takes 067 for 55, and Norway's NO for false."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from ruamel.yaml import YAML, MappingNode, SafeConstructor, ScalarNode, YAMLError

from olgjax.cli.overrides import TEXT_KEYS
from olgjax.data.methods import DEFAULTS
from olgjax.data.presets import GROUPS, SECTIONS, conf_file, names, preset, suggestion
from olgjax.errors import InputError
from olgjax.notes import warn

_LARGEST = 1_000_000
_TAG = "tag:yaml.org,2002:"


class _Settings(SafeConstructor):
    """Keys, paths, labels and dates stay as they were typed, even if they look like numbers."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        for key, value in node.value if isinstance(node, MappingNode) else ():
            if key.tag != f"{_TAG}merge":
                key.tag = f"{_TAG}str"
            is_text = key.value in TEXT_KEYS or value.tag == f"{_TAG}timestamp"
            if is_text and isinstance(value, ScalarNode) and value.tag != f"{_TAG}null":
                value.tag = f"{_TAG}str"
        return super().construct_mapping(node, deep)


def read_model_file(path: Path, named: Mapping[str, str]) -> dict[str, Any]:
    """Its sections `model` and `grid`. `named` has the groups that the command line chose."""
    content = _content(path, "model_file")
    if not isinstance(content.get("model"), dict):
        raise InputError(f"model_file {path} has no `model:` section. Lay it out like a run's config.yaml.")
    known = ("model", "grid", *GROUPS, "seed", "tolerance", "precision")
    for key in content:
        if key not in known:
            raise InputError(f"Unknown section {key} in model_file {path}. {suggestion(str(key), known[:2])}")
    if others := [key for key in content if key not in ("model", "grid")]:
        warn(f"{path} gives the economy alone, not its {', '.join(others)}.")
    if "model" in named and content["model"].keys() >= preset("model", "agg").keys():
        warn(f"{path} has every section of a model, and overrides model=.")
    grid = {} if "grid" in named else content.get("grid") or {}
    if not isinstance(grid, dict):
        grid = preset("grid", grid)
    return {"model": content["model"], "grid": grid}


def read_config_dir(folder: Path) -> dict[tuple[str, str], Any]:
    """A user's groups, by group and name. A file with no defaults list builds on its group's default."""
    found = {(group, name): _group_file(folder, group, name) for group in GROUPS for name in names(group, folder)}
    if not found:
        raise InputError(f"--config-dir {folder} must be a folder with files such as model/NAME.yaml.")
    models = names("model") + names("model", folder)
    for name in names("model", folder):  # a model takes the grid of its name, which builds on its base's
        bases = [base for base in found["model", name].get("defaults", []) if base in models]
        found.setdefault(("grid", name), {}).setdefault("defaults", bases[-1:] or ["agg"])
    for (group, _), content in found.items():
        if group in SECTIONS:
            content.setdefault("defaults", [content.get("name", DEFAULTS[group]) if group in DEFAULTS else "agg"])
    return found


def _group_file(folder: Path, group: str, name: str) -> dict[str, Any]:
    path = folder / group / f"{name}.yaml"
    if name in names(group):
        raise InputError(f"{path} has the name of one of olgjax's own settings. Rename it.")
    content = _content(path, "the file")
    if not content or not isinstance(content.get("defaults", []), list):
        raise InputError(f"{path} must hold keys and their values, after any list such as `defaults: [NAME]`.")
    if content.get("defaults") in ([], ["_self_"]):
        del content["defaults"]
    if content.get("name") == name:  # a method keeps the name of the one that it builds on
        del content["name"]
    if group == "experiment":  # Hydra would let it add any key
        known = [*SECTIONS, *(key for key in conf_file("train") if key not in ("model_file", "config_dir"))]
        for key, value in content.items():
            if key not in known:
                raise InputError(f"Unknown key {key} in {path}. {suggestion(key, known)}")
            if key in SECTIONS and not isinstance(value, dict):
                raise InputError(
                    f"{key} in {path} must be a section. Choose one as `override /{key}: NAME` in defaults."
                )
    return content


def _content(path: Path, what: str) -> Any:
    """Empty, unless the file holds a mapping."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(f"Cannot read {what} {path}: {error.strerror}.") from None
    if len(data) > _LARGEST:
        raise InputError(f"{path} is larger than 1 MB, so it is not a file of settings.")
    reader = YAML(typ="safe", pure=True)
    reader.Constructor = _Settings
    try:
        content = reader.load(data.decode("utf-8-sig"))
        return OmegaConf.to_container(OmegaConf.create(content)) if isinstance(content, dict) else {}
    except (YAMLError, OmegaConfBaseException, ValueError, KeyError, AssertionError, RecursionError) as error:
        cause = str(error).partition("To suppress this check")[0].replace('in "<unicode string>", ', "at ")
        raise InputError(f"{path} is not valid YAML in UTF-8: {' '.join(cause.split())[:400]}") from None
