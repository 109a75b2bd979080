"""Two small solved economies, shared by all tests so that each compiles and trains once."""

import os

import pytest

import olgjax

os.environ.setdefault("JAX_NUM_CPU_DEVICES", "1")  # each worker has one core
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")  # small grids compile longer than they compute
olgjax.tune_process(cache=False)

import jax  # noqa: E402

from olgjax.numerics.compiling import make_room_for_code  # noqa: E402


@pytest.fixture(scope="session", autouse=True)
def shared_compilations(tmp_path_factory, worker_id):
    """What one worker compiles, the other reads, and so do the processes that tests start."""
    base = tmp_path_factory.getbasetemp()
    folder = os.environ.setdefault(
        "JAX_COMPILATION_CACHE_DIR", str((base if worker_id == "master" else base.parent) / "compiled")
    )
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(autouse=True)
def room_for_compiled_code():
    make_room_for_code()


@pytest.fixture(scope="module", autouse=True)
def one_grid(request):
    """A reform's second grid compiles everything again, so only modules with `SECOND_GRIDS = True` get one."""
    from olgjax.analysis.welfare import errors, reforms, without_risk

    with pytest.MonkeyPatch.context() as patch:
        if not getattr(request.module, "SECOND_GRIDS", False):
            patch.setattr(without_risk.WithoutRisk, "on_two_grids", lambda *_, **__: None)
            patch.setattr(reforms, "with_errors", lambda side, reform, found, _: errors.with_errors(found, None, 0))
        yield


@pytest.fixture(scope="session")
def agg_solution():
    return olgjax.solve(olgjax.economy("agg", grid="small"), accuracy="draft")


@pytest.fixture(scope="session")
def idio_solution():
    return olgjax.solve(olgjax.economy("agg_idio", grid="small"), accuracy="draft")
