"""What a command shows: a live line on a terminal, plain lines in a log, and a short table at the end."""

import errno
import io
import os
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TextIO


class Terminal:
    """Progress and messages go to standard error, and results to standard output."""

    def __init__(self) -> None:
        self._status: Any = None

    def __enter__(self) -> "Terminal":
        if isinstance(sys.stdout, io.TextIOWrapper):  # on Windows a pipe has a code page, with few letters
            sys.stdout.reconfigure(errors="backslashreplace")
        return self

    def __exit__(self, *_: object) -> None:
        self._clear()

    def progress(self, text: str) -> None:
        if not sys.stderr.isatty():
            _print(text, sys.stderr)
            return
        from rich.console import Console
        from rich.text import Text

        if self._status is None:
            self._status = Console(stderr=True).status("")
            self._status.start()
        self._status.update(Text(text))

    def say(self, text: str) -> None:
        self._clear()
        _print(text, sys.stderr)

    def show(self, text: str) -> None:
        self._clear()
        _print(text, sys.stdout)

    def table(self, rows: Iterable[Sequence[object]]) -> None:
        cells = [list(map(_shown, row)) for row in rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        for row in cells:
            self.show("  ".join(map(str.ljust, row, widths)).rstrip())

    def _clear(self) -> None:
        if self._status is not None:
            self._status.stop()
            self._status = None


def _print(text: str, stream: TextIO) -> None:
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is Windows' broken pipe
            raise
        # The reader of a pipe, such as `head`, has seen enough, but the work is still wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _shown(value: object) -> str:
    if isinstance(value, list):
        return "  ".join(map(_shown, value))
    if isinstance(value, float):
        return "undefined" if value != value else f"{value:.2e}" if 0 < abs(value) < 1e-3 else f"{value:.5g}"
    return str(value)
