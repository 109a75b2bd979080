"""What the benchmarks share."""

import collections
import contextlib
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

NOTHING_CACHED = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false"}


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The least of several timings, after one call that may compile. `work` must wait for its result."""
    work()
    timings = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        timings.append(time.perf_counter() - started)
    return min(timings)


def train(folder: Path, overrides: list[str], limit: float | None = None, name: str = "train") -> tuple[float, float]:
    """The seconds and peak gigabytes of `olgjax train`, or of another command, as a new process with a time limit."""
    command = [sys.executable, "-m", "olgjax", name, *overrides, f"out={folder}"]
    shutil.rmtree(folder, ignore_errors=True)  # or a run that was stopped would resume
    log = folder.with_suffix(".log")
    log.parent.mkdir(parents=True, exist_ok=True)
    started, stopped = time.perf_counter(), False
    with log.open("w") as file:
        process = subprocess.Popen(command, env=NOTHING_CACHED, stdout=file, stderr=file)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            time.sleep(0.05)
            if limit is not None and not stopped and time.perf_counter() - started > limit:
                stopped = True
                process.kill()
    if not stopped and os.waitstatus_to_exitcode(ended[1]) not in (0, 3):
        sys.exit(f"The run failed; see {log}.")
    return time.perf_counter() - started, gigabytes(ended[2])


def logged(folder: Path) -> tuple[str, pd.DataFrame]:
    """The device and the least held-out residual so far, which a run of `train` that was stopped has left too."""
    log = folder.with_suffix(".log").read_text()
    rows = re.findall(r"step (\d+), held-out residual (\S+), (\d+) s", log)
    history = pd.DataFrame(rows, columns=["step", "residual", "seconds"]).astype(float)
    return "".join(re.findall(r"training on (.*)", log)[:1]), history.assign(residual=history.residual.cummin())


def gigabytes(usage: Any) -> float:
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


class Timeline:
    """Shares the time since it was made among activities. Compiling, with tracing, comes before any other."""

    def __init__(self) -> None:
        self.started, self.spans, self.compiling = time.time(), [], []

    def watch_compiling(self) -> None:
        import jax

        from olgjax.numerics import compiling

        compiling._AT_ONCE = 1e6  # so nothing compiles beside another activity

        def record(event: str, start_time: float, end_time: float, **_: str | int) -> None:
            if "/compile/" in event:
                self.compiling.append(("compiling", start_time, end_time))

        jax.monitoring.register_event_time_span_listener(record)

    @contextlib.contextmanager
    def doing(self, activity: str) -> Iterator[None]:
        start = time.time()
        yield
        self.spans.append((activity, start, time.time()))

    def watch(self, owner: object, name: str, activity: str) -> None:
        """A watched function's time includes that of any others which it calls."""
        import jax

        function = getattr(owner, name)

        def timed(*arguments: Any, **keywords: Any) -> Any:
            with self.doing(activity):
                return jax.block_until_ready(function(*arguments, **keywords))

        setattr(owner, name, timed)

    def seconds(self) -> dict[str, float]:
        """By activity, since the last call."""
        now = time.time()
        ticks = np.full(round(1000 * (now - self.started)), "other", object)
        for activity, *span in self.spans + self.compiling:
            ticks[slice(*(max(0, round(1000 * (moment - self.started))) for moment in span))] = activity
        self.started = now
        return {activity: count / 1000 for activity, count in collections.Counter(ticks).items()}


def publish(rows: list[dict[str, Any]], path: Path) -> None:
    """As a table on the screen and in a CSV file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows).to_csv(path, index=False)
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format), end="\n\n", flush=True)
