"""Reading KEY=VALUE. Values follow Hydra's grammar, except that paths and labels are text as they stand."""

import contextlib
import itertools
import os
import re
import string
import urllib.parse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from olgjax.errors import InputError
from olgjax.notes import warn

# Each is the last part of a key.
_PATHS = ("out", "run", "init", "path", "shocks", "model_file", "config_dir", "start", "population", "death_rates")
_LABELS = ("title", "source", "sex", "column", "sheet", "region", "variant", "measure", "encoding")
TEXT_KEYS = _PATHS + _LABELS

_SWEEP_FUNCTION = re.compile(r"(range|choice|interval|glob|sort|shuffle)\(.*\)")
_ITEM = re.compile(r"""(?:^|,)\s*('[^']*'|"[^"]*"|[^,]*?)\s*(?=,|$)""")  # a comma inside quotes ends no item
_PADDED_NUMBER = re.compile(r"[-+]?0[0-9]+(\.[0-9]*)?")
_UNREADABLE = (HydraException, ValueError, RecursionError)  # Python refuses to read thousands of digits


def split_overrides(overrides: Sequence[str]) -> list[tuple[str, str]]:
    pairs = [_split(override) for override in overrides]
    for key, last in dict(pairs).items():
        if any(other == key and value != last for other, value in pairs):
            warn(f"{key} is given more than once. The last counts: {last}")
    return pairs


def _split(override: str) -> tuple[str, str]:
    """A leading + is dropped: every key exists already, and Hydra would let a misspelt one through with it."""
    key, equals, value = override.partition("=")
    if not equals or not re.fullmatch(r"\+{0,2}\w[\w.]*", key):
        hint = " The only flags are --multirun, --config-dir, --cfg and --help." if key.startswith("-") else ""
        hint = " Hydra's launchers need --multirun." if key.startswith("hydra/") else hint
        raise InputError(
            f"Cannot read {override!r}: settings are written KEY=VALUE, and a value with spaces needs quotes.{hint}"
        )
    return key.lstrip("+"), value


def parsed(key: str, value: str) -> Any:
    """The value as OmegaConf takes it."""
    if _is_bare_path(key, value):
        return uninterpolated(value)
    if _last_part(key) in _LABELS:
        return _label(value)
    try:
        override = _by_hydra(value)
    except _UNREADABLE:
        raise InputError(
            f"Cannot read the value of {key}: {value[:200]}. Lists go in square brackets, and text with brackets or = "
            f"needs inner quotes, as in \"{key}='my text'\"."
        ) from None
    if override.is_sweep_override():
        raise InputError(
            f"{key}={value} names several values. A list goes in square brackets, and decimals take a point. For a run "
            "with each value, add --multirun."
        )
    return _restored(key, override.value())


def in_hydras_grammar(value: Any) -> str:
    """With all text in quotes, since it takes any letter there."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{name}:{in_hydras_grammar(entry)}" for name, entry in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(in_hydras_grammar, value))}]"
    if isinstance(value, str):
        return QuotedString(value, Quote.single).with_quotes()
    return "null" if value is None else repr(value)


def swept_values(key: str, value: str, most: int) -> list[str]:
    """Those of a sweep, such as 1,2 or range(0,3), each as it would be typed. Any other value stands for itself."""
    is_function = _SWEEP_FUNCTION.fullmatch(value)
    if _last_part(key) in TEXT_KEYS and not is_function and not _is_section(key, value):
        is_one_path = _is_bare_path(key, value) and os.path.exists(os.path.expanduser(value))
        return [value] if is_one_path else list(dict.fromkeys(_ITEM.findall(value)))[:most]
    try:
        override = _by_hydra(value)
        if not override.is_sweep_override():
            return [value]
        values = list(dict.fromkeys(map(_unmasked, itertools.islice(override.sweep_string_iterator(), most))))
    except (*_UNREADABLE, OverflowError) as error:
        if not is_function:
            return [value]
        raise InputError(
            f"Cannot sweep {key}={value}: {str(error).splitlines()[0]}. Write 1,2 or range(1,3)."
        ) from None
    if not values:
        raise InputError(f"{key}={value} has no values.")
    if _last_part(key) in _PATHS:  # these are read as they stand, and so must lose Hydra's escapes
        return [text if _is_quoted(text) else re.sub(r"\\(.)", r"\1", text) for text in values]
    return values


def named_path(key: str, value: str) -> Path | None:
    """The file or folder that this setting may name."""
    if _last_part(key) not in _PATHS:
        return None
    name = value if _is_bare_path(key, value) else parsed(key, value)
    name = name.get("path") if isinstance(name, dict) else name
    return Path(os.path.expanduser(name)) if isinstance(name, str) else None


def uninterpolated(text: str) -> str:
    """Escaped, so that OmegaConf gives this very text back."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _last_part(key: str) -> str:
    is_other = key in ("model.shocks", "change.shocks") or key.endswith(
        "life_table.death_rates"
    )  # sections, and a list
    return "" if is_other else key.rpartition(".")[2]


def _is_quoted(value: str) -> bool:
    return len(value) > 1 and value[0] == value[-1] and value[0] in "'\""


def _is_section(key: str, value: str) -> bool:
    """A projection's file, with the keys that choose within it."""
    return ".projection." in key and value.startswith("{")


def _is_bare_path(key: str, value: str) -> bool:
    return _last_part(key) in _PATHS and not _is_quoted(value) and value != "null" and not _is_section(key, value)


def _label(value: str) -> str | None:
    """Hydra's reading where that is text or null, so that its quotes and escapes work too."""
    with contextlib.suppress(*_UNREADABLE):
        if isinstance(text := _by_hydra(value).value(), str | None):
            return text and _unmasked(text)
    return uninterpolated(value)


def _by_hydra(value: str) -> Override:
    """Its grammar has no letters beyond ASCII, so they pass through it written as in a URL."""
    plain = string.printable.replace("%", "")
    return OverridesParser.create().parse_override(f"key={urllib.parse.quote(value, plain, errors='surrogatepass')}")


def _unmasked(text: str) -> str:
    return urllib.parse.unquote(text, errors="surrogatepass")


def _restored(key: str, value: Any) -> Any:
    """With its letters back, and with 067 as the number that it is in a model file."""
    if isinstance(value, dict):
        return {_unmasked(str(name)): _restored(str(name), entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [_restored(key, entry) for entry in value]
    if not isinstance(value, str):
        return value
    if _PADDED_NUMBER.fullmatch(value) and _last_part(key) not in TEXT_KEYS:
        return float(value) if "." in value else int(value)
    return _unmasked(value)
