"""Dispatch to a command, and turn what it raises into one message and an exit status."""

import argparse
import gc
import importlib
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import yaml

from olgjax.cli.running import attempt, execute
from olgjax.cli.terminal import Terminal
from olgjax.cli.usage import COMMANDS, command_help, overview
from olgjax.data.presets import suggestion
from olgjax.errors import BAD_INPUT, InputError, OlgjaxWarning

_MULTIRUN = ("--multirun", "-m")


class _Terminated(KeyboardInterrupt):
    """By SIGTERM, as when a scheduler's time is up."""


def run(arguments: Sequence[str] | None = None) -> NoReturn:
    signal.signal(signal.SIGTERM, _terminate)
    sys.unraisablehook = _interrupt_again
    status = main(sys.argv[1:] if arguments is None else arguments)
    gc.freeze()  # or Python would take a second to free what the system takes back at once
    sys.exit(status)


def main(arguments: Sequence[str]) -> int:
    with Terminal() as terminal, warnings.catch_warnings():
        warnings.simplefilter("default", OlgjaxWarning)
        try:
            return attempt(lambda: _dispatch(arguments, terminal), terminal).status
        except KeyboardInterrupt as interruption:
            terminal.say(" ".join(["Interrupted.", *getattr(interruption, "__notes__", [])]))
            return 128 + (signal.SIGTERM if isinstance(interruption, _Terminated) else signal.SIGINT)


def _dispatch(arguments: Sequence[str], terminal: Terminal) -> int:
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        terminal.show(overview())
        return 0 if arguments else BAD_INPUT
    name, *overrides = arguments
    if name == "--version":
        terminal.show(importlib.import_module("importlib.metadata").version("olgjax"))
        return 0
    if name in _MULTIRUN:
        raise InputError(f"The command comes first, as in `olgjax steady {name} KEY=A,B`.")
    if name not in COMMANDS:
        raise InputError(f"There is no command called {name!r}. {suggestion(name, COMMANDS)}")
    flags, overrides = _flags(overrides)
    if flags.help or flags.cfg:
        terminal.show(command_help(name, flags.config_dir) if flags.help else _as_yaml(name, overrides))
        return 0
    if flags.multirun:
        from olgjax.cli.multirun import run_grid

        return run_grid(name, overrides, terminal)
    return execute(name, overrides, terminal)


def _flags(arguments: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """Hydra's flags, and the overrides. Its folder becomes one of those, so that a grid's jobs get it too."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("--help", "-h", action="store_true")
    parser.add_argument("--config-dir", "-cd")
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument("--cfg", "-c", choices=["job"])
    modes.add_argument(*_MULTIRUN, action="store_true")
    try:
        flags, overrides = parser.parse_known_args(arguments)
    except argparse.ArgumentError as error:
        raise InputError(f"{error}. See `olgjax --help`.") from None
    return flags, overrides if flags.config_dir is None else [f"config_dir={flags.config_dir}", *overrides]


def _as_yaml(name: str, overrides: Sequence[str]) -> str:
    from olgjax.cli.config import composed

    derived = "top_is_set", "scale_is_given", "baseline"
    keys = {key: value for key, value in composed(name, overrides).items() if key not in derived}
    return yaml.safe_dump(keys, sort_keys=False, allow_unicode=True, default_flow_style=None, width=120).rstrip()


def _terminate(*_: object) -> NoReturn:
    raise _Terminated


def _interrupt_again(unraisable: Any) -> None:
    """A signal that lands in JAX's hook on the garbage collector would be lost."""
    if not issubclass(unraisable.exc_type, KeyboardInterrupt):
        return sys.__unraisablehook__(unraisable)
    number = signal.SIGTERM if unraisable.exc_type is _Terminated else signal.SIGINT
    threading.Timer(0.05, signal.raise_signal, [number]).start()
