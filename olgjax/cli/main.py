"""Dispatch to a command, and turn what it raises into one message and an exit status."""

import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from olgjax.cli.terminal import Terminal
from olgjax.cli.usage import COMMANDS, command_help, overview
from olgjax.data.presets import suggestion
from olgjax.errors import ConvergenceError, InputError, OlgjaxWarning

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130
_MOST_CPU_DEVICES = 4  # each holds a copy of the weights


def run(arguments: Sequence[str] | None = None) -> NoReturn:
    _use_the_cores()
    sys.exit(main(sys.argv[1:] if arguments is None else arguments))


def main(arguments: Sequence[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(overview())
        return 0 if arguments else BAD_INPUT
    if arguments[0] == "--version":
        print(importlib.import_module("importlib.metadata").version("olgjax"))
        return 0
    name, overrides = arguments[0], arguments[1:]
    with Terminal() as terminal, warnings.catch_warnings():
        warnings.simplefilter("default", OlgjaxWarning)
        warnings.showwarning = lambda message, *_, **__: terminal.say(f"warning: {message}")
        try:
            return _dispatch(name, overrides, terminal)
        except InputError as error:
            terminal.say(f"error: {error}")
            return BAD_INPUT
        except ConvergenceError as error:
            terminal.say(f"error: {error}")
            return NOT_CONVERGED
        except BrokenPipeError:  # the reader of a pipe, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except OSError as error:
            terminal.say(f"error: {error}")
            return FAILED
        except KeyboardInterrupt:
            terminal.say("interrupted")
            return INTERRUPTED


def _dispatch(name: str, overrides: Sequence[str], terminal: Terminal) -> int:
    if name not in COMMANDS:
        raise InputError(f"There is no command called {name!r}. {suggestion(name, COMMANDS)}")
    if "--help" in overrides or "-h" in overrides:
        print(command_help(name))
        return 0
    from olgjax.cli.config import composed

    config = composed(name, overrides)
    importlib.import_module(f"olgjax.cli.commands.run_{name}").run(config, terminal)
    return 0


def _use_the_cores() -> None:
    """XLA runs small loops on one core, so give it several CPU devices, among which the samples are split."""
    if "xla_force_host_platform_device_count" not in os.environ.get("XLA_FLAGS", ""):
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(min(cores, _MOST_CPU_DEVICES)))
