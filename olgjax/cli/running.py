"""Running one command, on its own or as a job of a grid."""

import errno
import importlib
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

from olgjax.cli.terminal import Terminal
from olgjax.errors import BAD_INPUT, FAILED, NOT_CONVERGED, ConvergenceError, InputError
from olgjax.notes import noting
from olgjax.tuning import forget_if_damaged, tune_process

_BAD_PATH = (errno.ENAMETOOLONG, errno.ENOTDIR, errno.EISDIR, errno.ELOOP, errno.EINVAL)  # the last is Windows' for a?b


class Outcome(NamedTuple):
    status: int  # the exit status
    message: str | None = None


def execute(name: str, overrides: Sequence[str], terminal: Terminal, baseline: Sequence[str] | None = None) -> int:
    from olgjax.cli.calls import Call
    from olgjax.cli.config import composed

    with noting():  # so that results keep the warnings about their settings and files too
        config = composed(name, overrides, baseline)
        if "jax" not in sys.modules:
            tune_process()
        importlib.import_module(f"olgjax.cli.commands.run_{name}").run(Call(name, config, terminal))
    return 0


def attempt(work: Callable[[], int], terminal: Terminal) -> Outcome:
    """Each warning and each error that olgjax expects becomes one line."""

    def show(message: object, *_: object, **__: object) -> None:
        if not forget_if_damaged(str(message)):
            terminal.say(f"warning: {message}")

    warnings.showwarning = show
    try:
        return Outcome(work())
    except (InputError, ConvergenceError, OSError) as error:
        message = ". ".join([str(error), *getattr(error, "__notes__", [])])
        terminal.say(f"error: {message}")
        return Outcome(_status_of(error), message)


def _status_of(error: Exception) -> int:
    if isinstance(error, OSError):
        return BAD_INPUT if error.filename and error.errno in _BAD_PATH else FAILED
    return NOT_CONVERGED if isinstance(error, ConvergenceError) else BAD_INPUT
