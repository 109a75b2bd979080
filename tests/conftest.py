"""Two small solved economies, shared by all tests so that each compiles and trains once."""

import os

import jax
import pytest

import olgjax

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads would spin against the other worker


@pytest.fixture(scope="session", autouse=True)
def shared_compilations(tmp_path_factory, worker_id):
    """What one worker compiles, the other reads."""
    if worker_id != "master" and jax.config.jax_compilation_cache_dir is None:
        jax.config.update("jax_compilation_cache_dir", str(tmp_path_factory.getbasetemp().parent / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


@pytest.fixture(scope="session")
def agg_solution():
    return olgjax.solve(olgjax.economy("agg", grid="small"), accuracy="draft")


@pytest.fixture(scope="session")
def idio_solution():
    return olgjax.solve(olgjax.economy("agg_idio", grid="small"), accuracy="draft")
