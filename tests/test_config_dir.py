"""Hydra's flags: `--cfg job` shows the composed settings, and `--config-dir` adds a user's own named settings."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import submitit  # noqa: F401  (it resets logging as it loads, which inside a test would close pytest's capture)
import yaml

import olgjax
from olgjax.cli.main import main
from olgjax.data import presets
from olgjax.data.methods import ARGUMENTS, checked_method

FOLDER = "mein Ordner (ä)"
MINE = ["--config-dir", FOLDER]
LAND = "defaults: [agg_idio, _self_]\npension: {retirement_age: 067, contribution_rate: 0.1}"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text):
    path = Path(FOLDER, f"{name}.yaml")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


@pytest.fixture
def shown(capsys):
    def settings(*arguments):
        assert main([*arguments, "--cfg", "job"]) == 0
        return yaml.safe_load(capsys.readouterr().out)

    return settings


def test_the_settings_are_shown_without_jax_and_nothing_is_written(tmp_path):
    script = "import sys, olgjax.cli.main as m; sys.exit(m.main(sys.argv[1:]) or 'jax' in sys.modules)"
    arguments = ["train", "model.pension.contribution_rate=0.14", "--cfg", "job", "accuracy.samples=99", "out=007"]
    settings = yaml.safe_load(subprocess.check_output([sys.executable, "-c", script, *arguments]))
    assert settings["model"] == presets.merged(presets.preset("model", "agg"), {"pension": {"contribution_rate": 0.14}})
    assert (settings["trainer"]["phases"][1]["samples"], settings["out"]) == (99, "007")
    assert settings.keys() == {*presets.SECTIONS, *presets.conf_file("train")} - {"defaults"}
    assert not list(tmp_path.iterdir())


def test_a_key_with_the_name_of_a_group_is_a_plain_value(shown):
    settings = shown("reform", "accuracy=draft", "+change.pension.retirement_age=067")
    assert (settings["accuracy"], settings["change"]) == ("draft", {"pension": {"retirement_age": 67}})


def test_groups_come_first_then_the_model_file_then_the_values(shown):
    write("model/land", f"{LAND}\nfirm: {{capital_share: 0.3}}")
    Path("file.yaml").write_text("model: {pension: {retirement_age: 60, contribution_rate: 0.2}}")
    model = shown("steady", "model.pension.retirement_age=62", "model_file=file.yaml", *MINE, "+model=land")["model"]
    assert model["income"]["levels"] == presets.preset("model", "agg_idio")["income"]["levels"]
    assert model["firm"]["capital_share"] == 0.3
    assert (model["pension"]["contribution_rate"], model["pension"]["retirement_age"]) == (0.2, 62)


@pytest.mark.parametrize(
    ("model", "grid", "changes"),
    [
        ("land", "agg_idio", {}),
        ("südland", "agg_idio", {}),
        ("bare", "agg", {}),
        ("fine", "agg_idio", {"age_steps": 300}),
    ],
)
def test_a_model_takes_the_grid_of_its_name_or_of_its_base(model, grid, changes, shown):
    write("model/land", LAND)
    write("model/südland", "defaults: [land]")
    write("model/bare", "defaults: [_self_]\npension: {retirement_age: 67}")
    write("model/fine", "defaults: [land]")
    write("grid/fine", "age_steps: 300")
    settings = shown("steady", f"--config-dir={FOLDER}", f"model={model}")
    assert settings["grid"] == presets.preset("grid", grid) | changes
    assert settings["model"]["pension"]["retirement_age"] == 67
    assert settings["model"].keys() == presets.preset("model", "agg").keys()


def test_an_experiment_chooses_among_ours_and_the_users(shown):
    write("model/land", LAND)
    write("accuracy/quick", "defaults: [draft]\nname: quick\nsamples: 100")
    write("encoder/few", "name: spline\nknots: 5")
    write("experiment/study", "defaults:\n  - override /model: land\n  - override /encoder: few\nseed: 3")
    settings = shown("train", *MINE, "+experiment=study", "accuracy=quick")
    assert (settings["model"]["pension"]["retirement_age"], settings["grid"]["wealth_points"]) == (67, 205)
    assert checked_method(**{key: settings[key] for key in ARGUMENTS}) == checked_method(
        accuracy={"name": "draft", "samples": 100}, encoder={"name": "spline", "knots": 5}, seed=3
    )


def test_help_lists_the_users_names_and_a_later_command_forgets_them(shown, capsys):
    write("model/land", LAND)
    write("model/child", "defaults: [land]")
    assert main(["steady", *MINE, "--help"]) == 0
    assert "agg_printed | crashes | child | land" in capsys.readouterr().out
    shown("steady", *MINE, "model=child")
    Path(FOLDER, "model", "land.yaml").unlink()
    assert main(["steady", *MINE, "model=child"]) == 2
    assert "model/land" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "text", "arguments", "message"),
    [
        ("model/land", LAND, ["model=lnad"], "Did you mean land"),
        ("model/land", "pension: {retirement: 67}", ["model=land"], "Did you mean retirement_age"),
        ("model/land", "name: Norway", ["model=land"], "Unknown key model.name"),
        ("model/land", "defaults: [agg_ido]", ["model=land"], "model/agg_ido"),
        ("model/land", "defaults: [land]", ["model=land"], "builds on itself"),
        ("model/land", "defaults: agg", ["model=land"], "defaults: [NAME]"),
        ("model/land", "defaults: [3]", ["model=land"], "Hydra cannot use"),
        ("model/land", "pension: {", ["model=land"], "not valid YAML"),
        ("model/agg", LAND, [], "Rename it"),
        ("models/land", LAND, [], "model/NAME.yaml"),
        ("experiment/study", "tolerence: 1", ["experiment=study"], "Did you mean tolerance"),
        ("experiment/study", "model: agg_idio", ["experiment=study"], "override /model: NAME"),
        ("model/land", LAND, ["--cfg", "all"], "choose from"),
        ("model/land", LAND, ["--cfg", "job", "--multirun"], "not allowed with"),
        ("model/land", LAND, ["--config-dir"], "expected one argument"),
    ],
)
def test_a_mistake_gets_one_message(name, text, arguments, message, capsys):
    write(name, text)
    assert main(["train", *MINE, *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize("launcher", [[], pytest.param(["hydra/launcher=submitit_local"], marks=pytest.mark.endurance)])
def test_a_grid_runs_the_users_models_and_minds_a_change_to_them(launcher, capsys):
    write("model/base", "pension: {contribution_rate: 0.1}")
    write("model/land", "defaults: [base]")
    grid = ["steady", "--multirun", *MINE, "grid=small", "out=grid", *launcher]
    assert main([*grid, "model=land"]) == 0
    expected = olgjax.steady_state(olgjax.economy(grid="small", pension={"contribution_rate": 0.1})).capital
    assert list(pd.read_csv("grid/runs.csv")["steady_state.capital"]) == pytest.approx([expected])
    write("model/other", LAND)
    assert main([*grid, "model=land"]) == 0
    assert "0 of 1 runs to do" in capsys.readouterr().err
    write("model/base", "pension: {contribution_rate: 0.2}")
    assert main([*grid, "model=land,agg"]) == 2
    assert "model=land has changed" in capsys.readouterr().err
