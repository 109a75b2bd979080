"""The keys that a calibration frees: their first values, their units, and how far they can go."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from olgjax.data import checks
from olgjax.data.entries import as_change, dotted
from olgjax.data.presets import suggestion
from olgjax.data.processes import ar1_of
from olgjax.data.timetables import is_timetable, setting
from olgjax.errors import InputError
from olgjax.notes import unnoted
from olgjax.solver.economies import Economy, origin_of, with_origin

DISUTILITY = "labour.disutility"
_CHAINS = {"income": "levels", "shocks": "productivity"}
_IN_LOGS = (
    *("risk_aversion", "intertemporal_elasticity", "bequest_strength", "bequest_luxury", "disutility"),
    *("frisch_elasticity", "variance", "labour_scale", "mortality"),
)
_LEAST_UNIT = 0.05
_REACH = 8.0  # units from the first value
_USUAL = {
    **dict.fromkeys(("interest_rate", "capital_output_ratio", "safe_rate"), "preferences.discount_rate"),
    "transfer_wealth_share": "preferences.bequest_strength",
    "small_bequest_share": "preferences.bequest_luxury",
    "equity_premium": "preferences.risk_aversion",
    "replacement_rate": "pension.contribution_rate",
}


@dataclasses.dataclass(frozen=True)
class Keys:
    """A place has an entry for each: 0 is its first value, and 1 is more by about as much again, or e times it."""

    economy: Economy
    settings: dict[str, Any]
    first: dict[str, float]

    @staticmethod
    def of(economy: Economy, free: Sequence[str]) -> "Keys":
        settings = economy.settings()
        for name, levels in _CHAINS.items():
            if not is_timetable(chain := settings[name][levels]):
                settings[name]["ar1"] = ar1_of(chain, settings[name]["switching_rates"])
        keys = [_full_name(key, settings) for key in free]
        if len(set(keys)) < len(keys):
            checks.refuse("free", list(free), "different keys")
        return Keys(economy, settings, {key: _first_value(key, settings) for key in keys})

    def values_at(self, place: Sequence[float]) -> dict[str, float]:
        return {
            key: first * math.exp(move)
            if first > 0 and key.endswith(_IN_LOGS)
            else first + move * max(abs(first), _LEAST_UNIT)
            for (key, first), move in zip(self.first.items(), map(float, place), strict=True)
        }

    def economy_at(self, place: Sequence[float]) -> Economy:
        """As `olgjax.economy` would build it: a scale of labour that the user did not set makes labour 1 again."""
        change, origin = self._change(place), origin_of(self.economy)
        if not origin.scale_is_set:
            change["income"] = {"labour_scale": None} | change.get("income", {})
        return with_origin(self.economy.replace(**change), notes=origin.notes)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """How far each key can go alone before the settings are refused."""

        def reach(direction: np.ndarray) -> float:
            if self._is_valid(_REACH * direction):
                return _REACH
            valid, refused = 0.0, _REACH
            for _ in range(14):
                middle = (valid + refused) / 2
                valid, refused = (middle, refused) if self._is_valid(middle * direction) else (valid, middle)
            return valid

        low, high = (sign * np.array([reach(sign * each) for each in np.eye(len(self.first))]) for sign in (-1, 1))
        for key in np.array(list(self.first))[low == high]:
            raise InputError(f"{key} cannot be freed: no value near its own is valid while the other settings stay.")
        return low, high

    def _change(self, place: Sequence[float]) -> dict[str, Any]:
        chains = {
            name: {"ar1": self.settings[name]["ar1"]}
            for name in _CHAINS
            if any(key.startswith(f"{name}.ar1.") for key in self.first)
        }
        return as_change(self.values_at(place), self.settings, chains)

    def _is_valid(self, place: np.ndarray) -> bool:
        try:
            with unnoted():
                self.economy_at(place.tolist())
        except InputError:
            return False
        return True


def usual_keys(targets: Mapping[str, float], economy: Economy) -> list[str]:
    """What the targets free where the user names nothing."""
    usual = _USUAL | {"hours": DISUTILITY if economy.labour.kind == "separable" else "labour.leisure_share"}
    for name in targets.keys() - usual.keys():
        raise InputError(f"Name the keys that are to meet targets.{name} and the others, as in 'free=[KEY,KEY]'.")
    return list(dict.fromkeys(usual[name] for name in targets))


def _full_name(key: str, settings: Mapping[str, Any]) -> str:
    """A last part will do, if no other key has it."""
    key = key.removeprefix("model.")
    homes = [each for each in dotted(settings) if each.endswith(f".{key}")]
    return homes[0] if len(homes) == 1 else key


def _first_value(key: str, settings: Mapping[str, Any]) -> float:
    if key.startswith("grid."):
        raise InputError(f"{key} is no parameter of the economy, and cannot be freed.")
    try:
        value = setting(settings, key)
    except (LookupError, TypeError, AttributeError):
        if ".ar1." in key:
            raise InputError(f"To free {key}, give all of model.{key.rpartition('.')[0]} a first value.") from None
        if key != "preferences.intertemporal_elasticity":
            raise InputError(f"Unknown key {key} in free. {suggestion(key, dotted(settings))}") from None
        value = None
    if value is None:
        raise InputError(f"To free {key}, give model.{key} a first value.")
    if isinstance(value, list):
        raise InputError(f"{key} is a list. Free its entries, such as {key}.0.")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{key} is no single number, and cannot be freed.")
    return float(value)
