"""The Krusell-Smith tutorial: a model with no age, solved through the engine's public names."""

import ast
import sys
from pathlib import Path

import numpy as np
import pytest

from olgjax import engine

EXPERIMENTS = Path(__file__).parents[1] / "experiments"
sys.path.insert(0, str(EXPERIMENTS))

import krusell_smith as tutorial  # noqa: E402
import krusell_smith_check as check  # noqa: E402

SHOCKS = check.draw_shocks(1000, seed=2)


@pytest.fixture(scope="module")
def published_grid():
    return tutorial.economy(400)


@pytest.fixture(scope="module")
def solved():
    problem = tutorial.economy(100)
    trained = tutorial.solve(problem, steps=1000)
    assert trained.failure is None
    return problem, trained.operator


def test_the_steady_state_is_the_published_one(published_grid):
    capital = float(published_grid.encode(published_grid.start())[0, 0])
    assert capital == pytest.approx(5.0994, abs=5e-5)
    assert tutorial.interest_rate(capital) == pytest.approx(0.01251, abs=5e-6)


def test_without_shocks_the_forecast_rule_solver_stays_at_the_published_steady_state(published_grid, monkeypatch):
    monkeypatch.setattr(check, "PRODUCTIVITY", np.ones(2))
    solution = check.best_response(check.first_guess(published_grid))
    assert check.capital_path(solution, SHOCKS[:400]) == pytest.approx(5.0994, abs=1e-4)


def test_capital_follows_the_forecast_rule_solution_under_common_shocks(solved):
    paths = check.compare(*solved, SHOCKS)
    gaps = {name: np.abs(path / paths["forecast-rule solution"] - 1).max() for name, path in paths.items()}
    assert gaps["engine"] < 1.5e-3
    assert gaps["forecast rule alone"] < 1e-3
    assert gaps["engine, untrained"] > 2e-2


def test_the_residual_is_small_at_fresh_distributions(solved):
    assert check.fresh_residual(*solved, SHOCKS).mean() < 5e-4


def test_the_law_of_motion_keeps_mass_positive_and_labour_constant(solved):
    mass = np.asarray(tutorial.simulate(*solved, SHOCKS))
    assert mass.min() >= 0
    assert mass.sum(axis=(0, 1)) == pytest.approx(0.5, abs=1e-5)


def test_the_tutorial_uses_only_the_engines_public_names():
    nodes = list(ast.walk(ast.parse((EXPERIMENTS / "krusell_smith.py").read_text(encoding="utf-8"))))
    imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "engine"}
    assert [line for line in imports if "olgjax" in line] == ["from olgjax import engine"]
    assert "Problem" in used
    assert used <= set(engine.__all__)
