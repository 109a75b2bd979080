"""Grids, `replace` and saved files keep the scale of labour, as reforms do."""

import json

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
import yaml

import olgjax
from olgjax.cli.main import main
from olgjax.olg.model import on_grid

LATER = {"pension": {"retirement_age": 67.5}}
IN_DOLLARS = {"wage_profile": {"ages": [20, 50, 70], "wages": [20_000, 50_000, 40_000]}}


def small(name="agg", **changes):
    return olgjax.economy(name, grid="small", **changes)


def labour(economy):
    with jax.enable_x64(True):
        return float(on_grid(economy).full_labour)


def labour_until(age):
    """Of the named economy's households, by its wage profile alone, over that until 65."""
    life = olgjax.steady_state(small()).profiles()
    supplied = life["mass"] * np.polyval([-0.017686184, 1.7813547, -17.468274], life["age"])
    return supplied[life["age"] < age].sum() / supplied[life["age"] < 65].sum()


def results(folder):
    return pd.read_csv(folder / "runs.csv").rename(columns=lambda name: name.rpartition(".")[2])


def steady_of(folder, *settings):
    assert main(["steady", *settings, f"out={folder}"]) == 0
    return json.loads((folder / "summary.json").read_text())["steady_state"]


def test_a_new_economy_has_one_unit_of_labour_and_replace_keeps_its_scale():
    assert labour(small(**LATER)) == pytest.approx(1)
    assert labour(small().replace(**LATER)) == pytest.approx(labour_until(67.5))
    assert labour(small().replace(**LATER).replace(income={"labour_scale": None})) == pytest.approx(1)
    assert labour(small().replace(income={"levels": [2.0]})) == pytest.approx(2)


def test_inputs_without_units_and_a_new_grid_leave_labour_as_it_was():
    later = small().replace(**LATER)
    ar1 = {"ar1": {"persistence": 0.9, "variance": 0.02, "states": 3}}
    for change in ({"income": IN_DOLLARS}, {"income": ar1}, {"grid": {"age_steps": 60}}):
        assert labour(later.replace(**change)) == pytest.approx(labour(later))
    given = small(income={"labour_scale": 0.1})
    assert given.replace(grid={"age_steps": 60}).income.labour_scale == 0.1


@pytest.mark.slow
def test_output_rises_with_the_retirement_age_under_grad():
    def output(age):
        return olgjax.steady_state(small().replace(pension={"retirement_age": age})).output

    with jax.enable_x64(True):
        slope = jax.grad(output)(66.0)
    assert slope == pytest.approx((output(66.01) - output(65.99)) / 0.02, rel=1e-3)
    assert slope > 0


def test_a_grid_over_the_retirement_age_agrees_with_a_reform_however_it_is_extended(tmp_path):
    for ages in ("62.5,67.5", "65"):
        assert main(["steady", "-m", "grid=small", f"model.pension.retirement_age={ages}", f"out={tmp_path}"]) == 0
    table = results(tmp_path)
    assert list(table.labour) == pytest.approx([labour_until(age) for age in (62.5, 65, 67.5)])
    assert table.output[2] == pytest.approx(olgjax.steady_state(small().replace(**LATER)).output)
    assert table.output.is_monotonic_increasing and table.notes.isna().all()


def test_a_grid_over_population_growth_keeps_each_households_earnings_profile(tmp_path):
    assert main(["steady", "-m", "grid=small", "model.demography.population_growth=0,0.01", f"out={tmp_path}"]) == 0
    first, second = (pd.read_csv(path).labour for path in sorted(tmp_path.glob("*/profiles.csv")))
    np.testing.assert_allclose(first, second)
    assert results(tmp_path).notes.str.contains("populations differ").all()


def test_a_grid_whose_fixed_settings_make_no_economy_keeps_its_first_runs_scale(tmp_path):
    settings = ["grid=small", "model.demography.last_age=60", "model.pension.retirement_age=50,55"]
    assert main(["steady", "-m", *settings, f"out={tmp_path}"]) == 0
    first, second = results(tmp_path).labour
    assert first == pytest.approx(1) and second > 1.15


def test_a_saved_file_holds_the_scale_and_changes_to_it_follow_the_rule(tmp_path):
    steady_of(tmp_path / "base", "grid=small")
    saved = tmp_path / "base" / "config.yaml"
    assert yaml.safe_load(saved.read_text())["model"]["income"]["labour_scale"] == small().income.labour_scale
    later = steady_of(tmp_path / "later", f"model_file={saved}", "model.pension.retirement_age=67.5")
    assert later["labour"] == pytest.approx(labour_until(67.5))
    dollars = steady_of(tmp_path / "flat", f"model_file={saved}", "model.income.wage_profile.coefficients=[40000]")
    assert dollars["labour"] == pytest.approx(1)


def test_gathering_runs_that_were_each_rescaled_says_so(tmp_path):
    for age in (65, 67.5):
        steady_of(tmp_path / str(age), "grid=small", f"model.pension.retirement_age={age}")
    assert main(["gather", f"run={tmp_path}"]) == 0
    assert results(tmp_path).notes.str.contains("cannot be compared").all()


def test_a_grid_of_model_files_that_are_each_rescaled_says_so(tmp_path):
    for age in (65, 67):
        (tmp_path / f"{age}.yaml").write_text(f"model: {{pension: {{retirement_age: {age}}}}}")
    files = f"model_file={tmp_path / '65.yaml'},{tmp_path / '67.yaml'}"
    assert main(["steady", "-m", "grid=small", files, f"out={tmp_path / 'grid'}"]) == 0
    assert results(tmp_path / "grid").notes.str.contains("cannot be compared").all()


def test_a_saved_file_without_a_number_for_the_scale_is_a_baseline_too(tmp_path):
    model = small().settings()
    model["income"]["labour_scale"] = None
    (tmp_path / "old.yaml").write_text(yaml.safe_dump({"grid": model.pop("grid"), "model": model}))
    later = steady_of(tmp_path / "later", f"model_file={tmp_path / 'old.yaml'}", "model.pension.retirement_age=67.5")
    assert later["labour"] == pytest.approx(labour_until(67.5))


def test_an_economy_equals_the_one_that_its_settings_build():
    assert eqx.tree_equal(small(), olgjax.economy(**small().settings()))


def test_a_grid_whose_table_cannot_be_written_says_so_in_its_status(tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    assert main(["steady", "-m", "grid=small", "model.pension.retirement_age=64,65", f"out={tmp_path}"]) == 2
    assert (tmp_path / "runs.csv").read_text() == "mine"
