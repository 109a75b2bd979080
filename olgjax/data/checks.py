"""Rules for settings. pydantic's validator applies them, and its first complaint becomes an `InputError`."""

import dataclasses
import functools
import math
import os
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
from pydantic_core import ErrorDetails, SchemaValidator, ValidationError, core_schema

from olgjax.data.presets import suggestion
from olgjax.errors import InputError

Rule = Callable[[str, Any], Any]  # (the key's full name, its value) -> the checked value, in its plain form


@dataclasses.dataclass
class _Schema:
    """A rule in pydantic's terms, with the words for a value that breaks it."""

    core: Any
    wanted: str
    hint: str = ""
    entry: Rule | None = None  # of a list
    parts: Mapping[str, Rule] = dataclasses.field(default_factory=dict)  # a section's keys, or the variants
    tag: str = ""  # the key that chooses among variants

    def __call__(self, key: str, value: Any) -> Any:
        try:
            return SchemaValidator(_core(self)).validate_python(value)
        except ValidationError as failure:
            errors = failure.errors()
        # A misspelt key comes first, since it is the cause of a missing one.
        _explain(self, key, min(errors, key=lambda error: error["type"] not in ("extra_forbidden", "invalid_key")))


def _core(rule: Rule) -> Any:
    if isinstance(rule, _Schema):
        return core_schema.no_info_before_validator_function(_plain, rule.core)
    return core_schema.no_info_plain_validator_function(functools.partial(rule, ""))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else list(value) if isinstance(value, tuple) else value


def _explain(rule: Any, key: str, error: ErrorDetails) -> NoReturn:
    for step in error["loc"]:
        if not rule.tag:
            key = f"{key}[{step}]" if rule.entry else f"{key}.{step}".removeprefix(".")
        if not rule.entry and step not in rule.parts:
            raise InputError(f"Unknown key {key}. {suggestion(str(step), rule.parts)}")
        rule = rule.entry or rule.parts[step]
    if error["type"] == "missing":
        raise InputError(f"The key {key} is missing. Give it a value.")
    if not isinstance(rule, _Schema):
        rule(key, error["input"])  # a function words its own refusal, now that the key is known
    if rule.tag and isinstance(error["input"], Mapping):
        choice(*rule.parts)(f"{key}.{rule.tag}", error["input"].get(rule.tag))
    refuse(key, _plain(error["input"]), rule.wanted, rule.hint)


def refuse(key: str, value: object, wanted: str, hint: str = "") -> NoReturn:
    try:
        shown = repr(value)
    except ValueError:  # Python refuses to print thousands of digits
        shown = "too long to show"
    shown = shown if len(shown) < 80 else shown[:77] + "..."
    raise InputError(f"{key} must be {wanted}, but is {shown}. {hint}".strip()) from None


def number(low: float = -math.inf, high: float = math.inf, *, above: bool = False, hint: str = "") -> Rule:
    """A finite number from `low` (or `above` it) to `high`."""
    limits = [f"{'above' if above else 'at least'} {low:g}"] if low > -math.inf else []
    limits += [f"at most {high:g}"] if high < math.inf else []
    core = core_schema.float_schema(ge=low, gt=low if above else None, le=high, allow_inf_nan=False, strict=True)
    return _Schema(core, f"a finite number {' and '.join(limits)}".strip(), hint)


def whole(low: int, high: int) -> Rule:
    """3.0 will do, but neither "3" nor true."""
    core = core_schema.chain_schema([core_schema.float_schema(ge=low, le=high, strict=True), core_schema.int_schema()])
    return _Schema(core, f"a whole number from {low:,} to {high:,}")


def choice(*options: str) -> Rule:
    return _Schema(core_schema.literal_schema(list(options)), f"one of {', '.join(options)}")


def listed(rule: Rule) -> Rule:
    core = core_schema.list_schema(_core(rule), min_length=1, strict=True)
    return _Schema(core, "a list in square brackets, with at least one entry", entry=rule)


def section(optional_keys: bool = False, /, **rules: Rule) -> Rule:
    """A mapping with these keys and no others."""
    fields = {name: core_schema.typed_dict_field(_core(rule)) for name, rule in rules.items()}
    core = core_schema.typed_dict_schema(fields, total=not optional_keys, extra_behavior="forbid")
    return _Schema(core, f"a section with the keys {', '.join(rules)}", parts=rules)


def variant(tag: str, *, optional_keys: bool = False, **kinds: Mapping[str, Rule]) -> Rule:
    """A section whose keys depend on the value of its key `tag`."""
    parts = {kind: section(optional_keys, **{tag: text}, **rules) for kind, rules in kinds.items()}
    core = core_schema.tagged_union_schema({kind: _core(part) for kind, part in parts.items()}, tag)
    return _Schema(core, f"a section with the key {tag}", parts=parts, tag=tag)


def optional(rule: Rule) -> Rule:
    return lambda key, value: None if value is None else rule(key, value)


def one_or_listed(rule: Rule) -> Rule:
    return lambda key, value: (listed(rule) if isinstance(_plain(value), list) else rule)(key, value)


flag: Rule = _Schema(core_schema.bool_schema(strict=True), "true or false")


def text(key: str, value: Any) -> str:
    """A whole number will do, as the name of a column or a folder."""
    if not (isinstance(value, str | os.PathLike) or (type(value) is int and abs(value) < 1e308)) or value == "":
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


def same_length(key: str, values: list[float], other_key: str, others: list[float]) -> None:
    if len(values) != len(others):
        raise InputError(f"{key} has {len(values)} entries, but {other_key} has {len(others)}. Give one for each.")
