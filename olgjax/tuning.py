"""Settings of the whole process that make JAX faster on a CPU. Only `tune_process` and the command line make them."""

import contextlib
import ctypes
import errno
import gc
import glob
import hashlib
import os
import platform
import re
import sys
from pathlib import Path

import threadpoolctl

from olgjax.errors import InputError

# With more, each has too few samples to fill a vector. XLA's own threads divide large kernels among further cores.
_MOST_CPU_DEVICES = 4
# LLVM unrolls short loops over samples and then fails to vectorise their exp and log. Without these three steps, hot
# loops run a third faster and compile a quarter faster. XLA takes the flag only from the environment.
_XLA_FLAG = "xla_backend_extra_options"
_XLA_OPTIONS = "xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer,xla_cpu_disable_tiled_emitter"
# glibc maps large arrays afresh for every call, and faulting their pages in takes longer than computing them.
_MALLOC = {"M_TRIM_THRESHOLD": (-1, 2**30), "M_MMAP_MAX": (-4, 0), "M_ARENA_MAX": (-8, 1)}
_CACHE_BYTES = 2**30
_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # importing and tracing make millions, and free few


def tune_process(*, cache: bool = True) -> None:
    """Set this process up as the command line does, which makes a solve on a CPU much faster. Call it first of all.

    It makes a CPU device of each core, up to four, sets XLA's flags, has the C library keep freed memory, and has
    Python collect garbage less often. With `cache`, compiled code is kept on disk for later processes. Whatever the
    environment sets already is left alone.

    Raises:
        InputError: if JAX is imported already, since it reads these settings as it loads.
    """
    if "jax" in sys.modules and _XLA_FLAG not in os.environ.get("XLA_FLAGS", ""):
        raise InputError("Call olgjax.tune_process() before jax is imported, and before any other use of olgjax.")
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_force_host_platform_device_count" not in flags:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(min(cores, _MOST_CPU_DEVICES)))
    if _XLA_FLAG not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --{_XLA_FLAG}={_XLA_OPTIONS}".strip()
    if "OPENBLAS_NUM_THREADS" not in os.environ:  # its matrices are small, and its idle threads spin
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the copies that load later, such as SciPy's
        threadpoolctl.ThreadpoolController().select(internal_api="openblas").limit(limits=1)
    if platform.libc_ver()[0] == "glibc" and not any(name.startswith("MALLOC_") for name in os.environ):
        for option, value in _MALLOC.values():
            ctypes.CDLL(None).mallopt(option, value)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if cache:
        _keep_compilations()


def forget_if_damaged(warning: str) -> bool:
    """Whether this is JAX's warning about an entry of its cache, after which it compiles anew.

    It would keep an entry that a kill or a full disk has cut short, and warn for ever. So that function's are removed.
    """
    found = re.match(r"Error (reading|writing) persistent compilation cache entry for '([^']+)': (\w+): (.*)", warning)
    if found and _is_damage(*found.group(1, 3, 4)) and (folder := os.environ.get("JAX_COMPILATION_CACHE_DIR")):
        for entry in Path(folder).glob(f"{glob.escape(found[2])}-*"):
            with contextlib.suppress(OSError):
                entry.unlink()
    return found is not None


def _is_damage(action: str, error: str, message: str) -> bool:
    """A lock that is busy or unsupported, or a disk out of reach, says nothing about the entries."""
    if action == "writing":
        return message.startswith((f"[Errno {errno.ENOSPC}]", f"[Errno {errno.EDQUOT}]"))
    return error not in ("Timeout", "NotImplementedError") and not message.startswith(("[Errno", "[WinError"))


def _keep_compilations() -> None:
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    with contextlib.suppress(OSError, RuntimeError):  # without a home to write to, do without
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "olgjax" / _processor()
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
            os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_CACHE_BYTES))


def _processor() -> str:
    """A cluster's nodes share a home, and must not run each other's machine code."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.is_file() else []
    features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:8]}"
