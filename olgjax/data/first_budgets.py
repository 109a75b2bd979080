"""Some named settings had other budgets in format 1. The same command must still resume a run of that format."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from olgjax.data import presets

_GROUPS = ("accuracy", "trainer")


def with_first_budgets(settings: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Each way in which format 1 may have spelt out a run's settings, the likeliest first.

    Whatever the user has changed stays. A budget that has today's value may have been typed, and then stays too.
    """
    names = {group: given.get("name") for group in _GROUPS if isinstance(given := settings.get(group), Mapping)}
    if not all(names.get(group) in presets.names(group) for group in _GROUPS):
        return
    first: Any = OmegaConf.to_container(OmegaConf.load(Path(__file__).with_name("bundled") / "first_budgets.yaml"))
    now = {group: presets.preset(group, name) for group, name in names.items()}
    then = presets.merged(now, {group: first[group].get(name, {}) for group, name in names.items()})
    asked, swapped = settings["accuracy"], _swapped(settings["accuracy"], now["accuracy"], then["accuracy"])
    choices = ([value] if value == asked[key] else [value, asked[key]] for key, value in swapped.items())
    todays_trainer = _trainer(now, asked)
    for values in itertools.product(*choices):
        accuracy = dict(zip(swapped, values, strict=True))
        trainer = _swapped(settings["trainer"], todays_trainer, _trainer(then, accuracy))
        yield {**settings, "accuracy": accuracy, "trainer": trainer}


def _trainer(named: Mapping[str, Any], accuracy: Mapping[str, Any]) -> Any:
    config = OmegaConf.create(presets.merged(named, {"accuracy": accuracy}))
    return OmegaConf.to_container(config.trainer, resolve=True)


def _swapped(given: Any, now: Any, then: Any) -> Any:
    """With each part that is as it is `now` put back to what it was `then`."""
    if now == then:
        return given
    if all(isinstance(each, list) for each in (given, now, then)) and len(given) == len(now) == len(then):
        return [_swapped(*parts) for parts in zip(given, now, then, strict=True)]
    if not all(isinstance(each, Mapping) for each in (given, now, then)):
        return then if given == now else given
    gone = {key: then[key] for key in then.keys() - now.keys()}
    kept = {key: value for key, value in given.items() if key in then or key not in now or value != now[key]}
    shared = kept.keys() & now.keys() & then.keys()
    return gone | kept | {key: _swapped(kept[key], now[key], then[key]) for key in shared}
