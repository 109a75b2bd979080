"""Dispatch to a command, and turn what it raises into one message and an exit status."""

import importlib
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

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
    sys.exit(main(sys.argv[1:] if arguments is None else arguments))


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
    if "--help" in overrides or "-h" in overrides:
        terminal.show(command_help(name))
        return 0
    if any(flag in overrides for flag in _MULTIRUN):
        from olgjax.cli.multirun import run_grid

        return run_grid(name, [override for override in overrides if override not in _MULTIRUN], terminal)
    return execute(name, overrides, terminal)


def _terminate(*_: object) -> NoReturn:
    raise _Terminated


def _interrupt_again(unraisable: Any) -> None:
    """A signal that lands in JAX's hook on the garbage collector would be lost."""
    if not issubclass(unraisable.exc_type, KeyboardInterrupt):
        return sys.__unraisablehook__(unraisable)
    number = signal.SIGTERM if unraisable.exc_type is _Terminated else signal.SIGINT
    threading.Timer(0.05, signal.raise_signal, [number]).start()
