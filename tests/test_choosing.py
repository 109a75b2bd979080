"""`compare` and `optimise`."""

import json

import numpy as np
import pandas as pd
import pytest

import olgjax
from olgjax.analysis.choosing.search import BANDS, Search, Trial
from olgjax.cli.main import main

RATE = "pension.contribution_rate"
PLANNER = {"discount_rate": 0.03}


@pytest.fixture(scope="module")
def steady():
    return olgjax.steady_state(olgjax.economy("agg_idio", grid="small"))


def at_rate(rate):
    return {"pension": {"contribution_rate": float(rate)}}


def summit(rates, gains):
    curvature, slope, _ = np.polyfit(rates, gains, 2)
    return -slope / (2 * curvature)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("keys", [1, 2, 4])
def test_the_search_finds_the_top_of_a_tilted_bowl(keys, noisy):
    top = np.array([0.3, 0.62, 0.8, 0.45])[:keys]

    def attempt(place):
        gap = np.subtract(place, top)
        return Trial(place, "converged", 0.01 - 0.02 * (gap @ gap + 0.3 * gap.sum() ** 2), 1e-5 * noisy)

    search = Search(attempt, keys, None, noisy)
    assert search.run(None)
    np.testing.assert_allclose(search.best().place, top, atol=0.03 if noisy else 0.01)
    assert not noisy or keys > 1 or len(search.trials) <= 12


@pytest.mark.parametrize("noisy", [False, True])
def test_the_search_stops_at_a_floor_a_bound_or_a_failure(noisy):
    def attempt(place):
        return Trial(place, "converged", 0.01 * place[0], 0.0, (-0.02 * place[0],) * BANDS)

    def best(attempt, floor):
        search = Search(attempt, 1, floor, noisy)
        search.run(None)
        return search.best().place[0], search.on_bound(0)

    assert best(attempt, None) == (1, "upper")
    assert best(attempt, -0.014) == (pytest.approx(0.7, abs=0.01), None)
    assert 0.5 <= best(lambda place: attempt(place) if place[0] < 0.8 else Trial(place, "diverged"), None)[0] < 0.8


def test_the_best_rate_is_that_of_a_grid_search_also_after_an_interruption(steady, tmp_path):
    lines, options = [], {"social": PLANNER, "checkpoints": tmp_path / "kept"}

    def interrupt(text):
        if text.startswith("trial 4"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        olgjax.optimise(steady, {RATE: [0.05, 0.3]}, progress=interrupt, **options)
    found = olgjax.optimise(steady, {RATE: [0.05, 0.3]}, progress=lines.append, **options)
    rates = np.linspace(0.13, 0.18, 6)
    gains = [olgjax.perfect_foresight(steady, at_rate(rate), social=PLANNER).social_welfare_gain for rate in rates]
    assert 0 < np.argmax(gains) < 5
    assert found.best[RATE] == pytest.approx(summit(rates, gains), abs=0.0025)  # a hundredth of the range
    assert found.reform.social_welfare_gain >= max(gains) - 1e-6
    assert len(found.trials) == sum(line.startswith("trial") for line in lines)


@pytest.mark.slow
def test_under_risk_the_best_rate_is_that_of_a_grid_search(agg_solution):
    found = olgjax.optimise(agg_solution, {RATE: [0.05, 0.3]}, social=PLANNER)
    assert found.summary()["global_solutions"] <= 12
    rates = found.best[RATE] + np.array([-0.02, 0, 0.02])
    gains = [olgjax.reform(agg_solution, at_rate(rate), social=PLANNER).social_welfare_gain for rate in rates]
    assert found.best[RATE] == pytest.approx(summit(rates, gains), abs=0.0075)  # the last trust region
    assert found.solution.economy.pension.contribution_rate == pytest.approx(found.best[RATE])


def test_newborns_want_no_pension_and_the_result_says_that_this_is_a_bound(steady):
    with pytest.warns(olgjax.OlgjaxWarning, match="lies on its lower bound"):
        found = olgjax.optimise(steady, {RATE: [0.08, 0.14]}, objective="newborn")
    assert found.best == {RATE: 0.08}


def test_a_key_that_does_nothing_is_within_the_noise(steady):
    with pytest.warns(olgjax.OlgjaxWarning) as caught:
        olgjax.optimise(steady, {"pension.defined_benefit": [0, 1]}, objective="newborn")
    assert any("within the noise" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("choose", "options", "message"),
    [
        ({}, {}, "Choose 1 to"),
        ({RATE: [0.2, 0.1]}, {}, "lowest and then its highest"),
        ({RATE: [0.1, 20]}, {}, RATE),
        ({"preferences.risk_aversion": [1, 2]}, {}, "cannot be compared"),
        ({RATE: [0.1, 0.2]}, {"floor": -1}, "loss of 1%"),
        ({RATE: [0.1, 0.2]}, {"social": {"type_weights": [1, 2]}}, "one for each type"),
        ({RATE: [0.1, 0.2]}, {"aggregate_risk": True}, "must be a solution"),
    ],
)
def test_a_bad_search_is_refused_before_it_starts(steady, choose, options, message):
    with pytest.raises(olgjax.InputError, match=message):
        olgjax.optimise(steady, choose, **options)


def test_a_reform_and_its_opposite_divide_the_votes(steady):
    reforms = {name: olgjax.perfect_foresight(steady, at_rate(rate)) for name, rate in (("up", 0.13), ("down", 0.11))}
    found = olgjax.compare(reforms)
    assert found.first_choice.sum() == pytest.approx(1)
    np.testing.assert_allclose(found.first_choice, found.share_of_living_who_gain, atol=0.04)  # one cohort's share
    np.testing.assert_array_equal(found.consumption_equivalent.sel(reform="up"), reforms["up"].consumption_equivalent)
    with pytest.raises(olgjax.InputError, match="different baselines"):
        olgjax.compare([reforms["up"], olgjax.perfect_foresight(reforms["down"], at_rate(0.13))])


def test_the_commands_keep_to_a_floor_and_set_the_optimum_beside_a_reform(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["steady", "model=agg_idio", "grid=small", "out=base"]) == 0
    search = ["optimise", "run=base", f"+choose.{RATE}=[0.08,0.14]", "objective=newborn", "floor=-0.05", "out=best"]
    assert main(search) == 0
    summary = json.loads((tmp_path / "best" / "summary.json").read_text())
    assert summary["floor_binds"]
    assert pd.read_csv("best/welfare.csv").consumption_equivalent.min() == pytest.approx(-0.05, abs=1e-4)
    assert summary["best"][RATE] in set(pd.read_csv("best/trials.csv")[RATE])
    assert (tmp_path / "best" / "figures" / "objective.pdf").is_file()

    assert main(["reform", "run=base", f"+change.{RATE}=0.14", "report=false", "out=higher"]) == 0
    assert main(["compare", "runs=[best,higher]", "names=['=1+1 <b>','14% & $5_']", "out=both"]) == 0
    page, table = ((tmp_path / "both" / name).read_text() for name in ("report.html", "tables/comparison.tex"))
    assert "=1+1 &lt;b&gt;" in page
    assert r"14\% \& \$5\_" in table
    assert not any(",=1" in path.read_text() or "\n=1" in path.read_text() for path in tmp_path.glob("both/**/*.csv"))
    assert main(["compare", "runs=[best,base]"]) == 2
