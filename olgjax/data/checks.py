"""Small rules that check one setting each, and return it in its plain form."""

import math
import os
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from olgjax.data.presets import suggestion
from olgjax.errors import InputError

Rule = Callable[[str, Any], Any]  # (the key's full name, its value) -> the checked value


def refuse(key: str, value: object, wanted: str, hint: str = "") -> NoReturn:
    shown = repr(value)
    raise InputError(
        f"{key} must be {wanted}, but is {shown if len(shown) < 80 else shown[:77] + '...'}. {hint}".strip()
    )


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def number(low: float = -math.inf, high: float = math.inf, *, above: bool = False, hint: str = "") -> Rule:
    """A finite number from `low` (or `above` it) to `high`."""
    limits = [f"{'above' if above else 'at least'} {low:g}"] if low > -math.inf else []
    limits += [f"at most {high:g}"] if high < math.inf else []
    wanted = f"a finite number {' and '.join(limits)}".strip()

    def rule(key: str, value: Any) -> float:
        value = _plain(value)
        real = isinstance(value, int | float) and not isinstance(value, bool)
        if not (real and math.isfinite(value) and low <= value <= high) or (above and value == low):
            refuse(key, value, wanted, hint)
        return float(value)

    return rule


def whole(low: int, high: int) -> Rule:
    def rule(key: str, value: Any) -> int:
        value = _plain(value)
        if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high or value % 1:
            refuse(key, value, f"a whole number from {low:,} to {high:,}")
        return int(value)

    return rule


def choice(*options: str) -> Rule:
    def rule(key: str, value: Any) -> str:
        if not isinstance(value, str) or value not in options:
            refuse(key, value, f"one of {', '.join(options)}")
        return value

    return rule


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        refuse(key, value, "true or false")
    return value


def text(key: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | os.PathLike) or value == "":
        refuse(key, value, "text")
    return str(value)


def optional(rule: Rule) -> Rule:
    return lambda key, value: None if value is None else rule(key, value)


def listed(rule: Rule) -> Rule:
    def list_rule(key: str, value: Any) -> list[Any]:
        value = _plain(value)
        if not isinstance(value, list | tuple) or not value:
            refuse(key, value, "a list in square brackets, with at least one entry")
        return [rule(f"{key}[{index}]", entry) for index, entry in enumerate(value)]

    return list_rule


def one_or_listed(rule: Rule) -> Rule:
    return lambda key, value: (listed(rule) if isinstance(_plain(value), list | tuple) else rule)(key, value)


def section(**rules: Rule) -> Rule:
    """A mapping with exactly these keys."""

    def section_rule(key: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            refuse(key, value, f"a section with the keys {', '.join(rules)}")
        prefix = f"{key}." if key else ""
        for name in value:
            if name not in rules:
                raise InputError(f"Unknown key {prefix}{name}. {suggestion(str(name), rules)}")
        for name in rules:
            if name not in value:
                raise InputError(f"The key {prefix}{name} is missing. Give it a value.")
        return {name: rule(prefix + name, value[name]) for name, rule in rules.items()}

    return section_rule


def variant(tag: str, *, optional_keys: bool = False, **sections: Mapping[str, Rule]) -> Rule:
    """A section whose keys depend on the value of its key `tag`."""

    def variant_rule(key: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            refuse(key, value, f"a section with the key {tag}")
        kind = choice(*sections)(f"{key}.{tag}", value.get(tag))
        rules = {tag: text, **sections[kind]}
        if optional_keys and set(value) <= set(rules):
            rules = {name: rule for name, rule in rules.items() if name in value}
        return section(**rules)(key, value)

    return variant_rule


def same_length(key: str, values: list[float], other_key: str, others: list[float]) -> None:
    if len(values) != len(others):
        raise InputError(f"{key} has {len(values)} entries, but {other_key} has {len(others)}. Give one for each.")


def increasing(key: str, values: list[float]) -> None:
    if len(values) < 2 or np.any(np.diff(values) <= 0):
        refuse(key, values, "two or more increasing numbers")


def rate_matrix(key: str, rates: list[list[float]], states_key: str, count: int) -> None:
    """Check the switching rates of a Markov chain in continuous time."""
    if len(rates) != count or any(len(row) != count for row in rates):
        raise InputError(f"{key} must have {count} rows of {count} rates, one for each entry of {states_key}.")
    matrix = np.array(rates)
    for index, row in enumerate(matrix):
        if np.any(np.delete(row, index) < 0):
            raise InputError(f"Row {index} of {key} has a negative rate off the diagonal. Only the diagonal may.")
        if abs(row.sum()) > 1e-9 * max(1.0, np.abs(row).max()):
            raise InputError(
                f"Row {index} of {key} sums to {row.sum():g}, not to zero. These are rates per year, not "
                f"probabilities: set its diagonal entry to {0.0 - np.delete(row, index).sum():.10g}."
            )
    reach = np.linalg.matrix_power((matrix > 0) + np.eye(count), count) > 0
    if not reach.all(axis=0).any():
        raise InputError(f"{key} has states that never reach each other, so no one stationary law. Link them by rates.")
