import importlib.metadata
import json

import pandas as pd
import pytest
import xarray

import olgjax
from olgjax.cli.config import composed
from olgjax.cli.main import main
from olgjax.data import presets
from olgjax.data.methods import checked_method

SMALL = ["grid=small", "accuracy=draft", "report=false"]


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", presets.names("model"))
def test_hydra_and_python_name_the_same_economies(name):
    config = composed("train", [f"+model={name}"])
    assert config == composed("train", [f"model={name}"])
    assert olgjax.economy(grid=config["grid"], **config["model"]).settings() == olgjax.economy(name).settings()


@pytest.mark.parametrize("group", ["trainer", "accuracy", "head", "encoder", "experiment"])
def test_every_named_setting_passes_the_checks(group):
    for name in presets.names(group):
        config = composed("train", [f"+{group}={name}"])
        keys = ("trainer", "accuracy", "encoder", "head", "seed", "tolerance", "precision")
        assert checked_method(**{key: config[key] for key in keys})["trainer"]["phases"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["trian"], "Did you mean train"),
        (["train", "model=agg_ido"], "Did you mean agg_idio"),
        (["train", "+model.pension.contribution=0.1"], "Did you mean contribution_rate"),
        (["train", "risk_aversion=2"], "Did you mean model.preferences.risk_aversion"),
        (["train", "samples=99"], "Did you mean accuracy.samples"),
        (["train", "learning_rate=0.1"], "Did you mean trainer.phases.2.learning_rate"),
        (["train", "model.preferences.risk_aversion=nan"], "risk_aversion must be a finite number"),
        (["train", "model.preferences.risk_aversion=1,5"], "decimals take a point"),
        (["train", "model.income.levels=[1,2"], "Cannot read the value of model.income.levels"),
        (["train", "trainer.phases.1.sampels=3"], "Did you mean samples"),
        (["train", "--out", "here"], "KEY=VALUE"),
        (["train", "accuracy.name=high"], "Write accuracy=high"),
        (["train", "+experiment=paper_agg", "trainer=sweep"], "sets its own phases"),
        (["steady", "model.income.ar1.states=3", "model.income.levels=[1]"], "would replace model.income.levels"),
        (["train", "overwrite=yes please"], "overwrite must be true or false"),
        (["train", "model_file=none.yaml"], "Cannot read model_file"),
        (["steady", "trainer=adam"], "takes no trainer="),
        (["simulate"], "run="),
        (["simulate", "run=nowhere"], "does not exist"),
        (["life_table", "path=none.csv"], "none.csv"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(arguments, message, capsys, tmp_path):
    assert main(arguments) == 2
    error = capsys.readouterr().err
    assert message in error
    assert len(error.splitlines()) == 1
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_steady_writes_a_dated_folder_that_serves_as_a_model_file(tmp_path, capsys):
    assert main(["steady", "model=agg_idio", "grid=small", "model.pension.contribution_rate=0.14"]) == 0
    (folder,) = (tmp_path / "runs").iterdir()
    assert folder.name in capsys.readouterr().out
    capital, profiles = summary_of(folder)["steady_state"]["capital"], pd.read_csv(folder / "profiles.csv")
    assert profiles.mass @ profiles.wealth == pytest.approx(capital)
    from_file = ["steady", f"model_file={folder / 'config.yaml'}"]
    assert main([*from_file, "out=my run (1)=[a]"]) == 0
    assert summary_of(tmp_path / "my run (1)=[a]")["steady_state"]["capital"] == capital
    assert main([*from_file, "model.pension.contribution_rate=0.1", "out=2024"]) == 0
    assert summary_of(tmp_path / "2024")["steady_state"]["capital"] > capital


def test_train_then_simulate_after_the_life_table_has_gone(tmp_path, capsys):
    table = tmp_path / "life table.csv"
    table.write_text("age,qx\n" + "".join(f"{age},{3e-5 * 1.098**age:.6f}\n" for age in range(101)))
    assert main(["life_table", f"path={table}"]) == 0
    assert capsys.readouterr().out.splitlines()[:2] == ["age,death_probability", "0,3e-05"]
    train = ["train", "+model=agg", *SMALL, f"model.demography.life_table.path={table}", "out=run"]
    assert main(train) == 0
    assert main(train) == 2
    table.unlink()
    summary = summary_of(tmp_path / "run")
    assert summary["status"] == "converged"
    assert list(pd.read_csv(tmp_path / "run" / "history.csv").phase) == ["rough", "fine"]

    (tmp_path / "shocks.csv").write_text("state\n3\n3\n3\n0\n")
    assert main(["simulate", "run=run", "shocks=shocks.csv", "out=path"]) == 0
    rows = pd.read_csv(tmp_path / "path" / "aggregates.csv")
    assert (list(rows.time), list(rows.state)) == ([0, 2.5, 5, 7.5], [3, 3, 3, 0])
    assert rows.capital[0] == pytest.approx(summary["steady_state"]["capital"], rel=1e-6)
    assert rows.capital.is_monotonic_increasing
    assert xarray.load_dataset(tmp_path / "path" / "simulation.nc").wealth_by_age.shape == (4, 30)


@pytest.mark.slow
def test_divergence_stops_early_with_its_cause_and_keeps_the_best_operator(tmp_path, capsys):
    wild = ["accuracy.polish_steps=10000", "trainer.phases.2.learning_rate=1000"]
    assert main(["train", *SMALL, *wild, "out=run"]) == 3
    assert "lower the learning rate" in capsys.readouterr().err
    solution = olgjax.load(tmp_path / "run")
    assert solution.status == summary_of(tmp_path / "run")["status"]
    assert solution.status.startswith("diverged in phase polish")
    assert solution.history[-1]["step"] < 2000
    assert solution.summary()["residual"]["mean"] < 3e-4


def test_one_kind_of_run_does_not_half_replace_another(agg_solution, tmp_path, capsys):
    before = summary_of(olgjax.save(agg_solution, tmp_path / "run"))
    assert main(["steady", "grid=small", "out=run", "overwrite=true"]) == 2
    assert "holds a run of `olgjax train`" in capsys.readouterr().err
    assert summary_of(tmp_path / "run") == before


def test_model_files_are_read_whole_or_said_not_to_be(tmp_path):
    file = tmp_path / "model.yaml"
    file.write_text("model: {pension: {retirement_age: 67}}\ngrid: small\nseed: 5\n")
    with pytest.warns(olgjax.OlgjaxWarning, match="not its seed"):
        config = composed("train", [f"model_file={file}"])
    assert (config["model"]["pension"]["retirement_age"], config["grid"]["age_steps"]) == (67, 30)
    file.write_text("model: {name: agg_idio}")
    with pytest.raises(olgjax.InputError, match=r"Unknown key model\.name"):
        composed("train", [f"model_file={file}"])


def test_a_replaced_run_takes_its_figures_with_it(agg_solution, tmp_path, monkeypatch):
    olgjax.save(agg_solution, tmp_path)
    olgjax.write_report(agg_solution.steady_state, tmp_path)
    monkeypatch.setattr(olgjax, "solve", lambda *_, **__: agg_solution, raising=False)
    assert main(["train", "grid=small", "report=false", "overwrite=true", f"out={tmp_path}"]) == 0
    assert not any((tmp_path / name).exists() for name in ("report.html", "figures", "tables"))


def test_the_version_is_the_installed_one(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out.strip() == importlib.metadata.version("olgjax")
