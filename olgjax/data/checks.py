"""Small rules that check one setting each, and return it in its plain form."""

import math
import os
import sys
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from olgjax.data.presets import suggestion
from olgjax.errors import InputError

Rule = Callable[[str, Any], Any]  # (the key's full name, its value) -> the checked value
_EXACT = 1e-9  # rates whose rows sum to less are left as they are


def refuse(key: str, value: object, wanted: str, hint: str = "") -> NoReturn:
    try:
        shown = repr(value)
    except ValueError:  # Python refuses to print thousands of digits
        shown = "too long to show"
    raise InputError(
        f"{key} must be {wanted}, but is {shown if len(shown) < 80 else shown[:77] + '...'}. {hint}".strip()
    )


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _is_finite(value: object) -> bool:
    """A whole number may be too large for a float, and so for `math.isfinite`."""
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= sys.float_info.max


def number(low: float = -math.inf, high: float = math.inf, *, above: bool = False, hint: str = "") -> Rule:
    """A finite number from `low` (or `above` it) to `high`."""
    limits = [f"{'above' if above else 'at least'} {low:g}"] if low > -math.inf else []
    limits += [f"at most {high:g}"] if high < math.inf else []
    wanted = f"a finite number {' and '.join(limits)}".strip()

    def rule(key: str, value: Any) -> float:
        value = _plain(value)
        if not (_is_finite(value) and low <= value <= high) or (above and value == low):
            refuse(key, value, wanted, hint)
        return float(value)

    return rule


def whole(low: int, high: int) -> Rule:
    def rule(key: str, value: Any) -> int:
        value = _plain(value)
        if not _is_finite(value) or not low <= value <= high or value % 1:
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
    if not (isinstance(value, str | os.PathLike) or (isinstance(value, int) and _is_finite(value))) or value == "":
        refuse(key, value, "text")
    return str(value)


def array(key: str, value: Any) -> np.ndarray:
    try:
        return np.asarray(value)
    except (ValueError, TypeError):
        refuse(key, value, "a number, or a list or table of numbers whose rows are all of one length")


def progress(key: str, value: Any) -> Callable[[str], Any]:
    """What to call with each line of progress. None stands for silence."""
    if value is None:
        return lambda _: None
    if not callable(value):
        refuse(key, value, "None or a function that takes a line of text", f"To see the lines, pass {key}=print.")
    return value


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


def reachable(rates: np.ndarray) -> np.ndarray:
    """Whether a chain can get from each row's state to each column's."""
    return np.linalg.matrix_power((rates > 0) + np.eye(len(rates)), len(rates)) > 0


def rate_matrix(key: str, rates: list[list[float]], states_key: str, count: int) -> None:
    """Check the switching rates of a Markov chain in continuous time.

    If rows sum to zero only as nearly as float32 allows, the diagonal is set in place so that they do.
    """
    if len(rates) != count or any(len(row) != count for row in rates):
        raise InputError(f"{key} must have {count} rows of {count} rates, one for each entry of {states_key}.")
    matrix = np.array(rates)
    errors = np.abs(matrix.sum(axis=1)) / np.maximum(1.0, np.abs(matrix).max(axis=1))
    for index, row in enumerate(matrix):
        if np.any(np.delete(row, index) < 0):
            raise InputError(f"Row {index} of {key} has a negative rate off the diagonal. Only the diagonal may.")
        if errors[index] > count * np.finfo(np.float32).eps:
            raise InputError(
                f"Row {index} of {key} sums to {row.sum():g}, not to zero. These are rates per year, not "
                f"probabilities: set its diagonal entry to {0.0 - np.delete(row, index).sum():.10g}."
            )
        if errors.max() > _EXACT:
            rates[index][index] = 0.0 - math.fsum(np.delete(row, index))
    if not reachable(matrix).all(axis=0).any():
        raise InputError(f"{key} has states that never reach each other, so no one stationary law. Link them by rates.")
