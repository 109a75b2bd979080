"""Two small solved economies, shared by all tests so that each compiles and trains once."""

import pytest

import olgjax


@pytest.fixture(scope="session")
def agg_solution():
    return olgjax.solve(olgjax.economy("agg", grid="small"), accuracy="draft")


@pytest.fixture(scope="session")
def idio_solution():
    return olgjax.solve(olgjax.economy("agg_idio", grid="small"), accuracy="draft")
