"""Reading `model_file=`. It is YAML 1.2, since YAML 1.1 takes 067 for 55, 1:30 for 90, and Norway's NO for false."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from ruamel.yaml import YAML, MappingNode, SafeConstructor, ScalarNode, YAMLError

from olgjax.cli.overrides import TEXT_KEYS
from olgjax.data import presets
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
    content = _content(path)
    if not isinstance(content, dict) or not isinstance(content.get("model"), dict):
        raise InputError(f"model_file {path} has no `model:` section. Lay it out like a run's config.yaml.")
    known = ("model", "grid", *presets.GROUPS, "seed", "tolerance", "precision")
    for key in content:
        if key not in known:
            raise InputError(f"Unknown section {key} in model_file {path}. {presets.suggestion(str(key), known[:2])}")
    for key in content["model"].keys() & {"name", "grid"}:
        raise InputError(f"Unknown key model.{key} in model_file {path}. `grid:` stands beside `model:`.")
    if others := [key for key in content if key not in ("model", "grid")]:
        warn(f"{path} gives the economy alone, not its {', '.join(others)}.")
    if "model" in named and content["model"].keys() >= presets.preset("model", named["model"]).keys():
        warn(f"{path} has every section of a model, and overrides model=.")
    grid = {} if "grid" in named else content.get("grid") or {}
    if not isinstance(grid, dict):
        grid = presets.preset("grid", grid)
    return {"model": content["model"], "grid": grid}


def _content(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(f"Cannot read model_file {path}: {error.strerror}.") from None
    if len(data) > _LARGEST:
        raise InputError(f"model_file {path} is larger than 1 MB, so it is not a file of settings.")
    reader = YAML(typ="safe", pure=True)
    reader.Constructor = _Settings
    try:
        content = reader.load(data.decode("utf-8-sig"))
        return OmegaConf.to_container(OmegaConf.create(content)) if isinstance(content, dict) else content
    except (YAMLError, OmegaConfBaseException, ValueError, KeyError, AssertionError, RecursionError) as error:
        cause = str(error).partition("To suppress this check")[0].replace('in "<unicode string>", ', "at ")
        raise InputError(f"model_file {path} is not valid YAML in UTF-8: {' '.join(cause.split())[:400]}") from None
