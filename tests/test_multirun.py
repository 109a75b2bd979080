"""Grids of runs, and the table and figure that gather them."""

import json
import re

import pandas as pd
import pytest
import submitit  # noqa: F401  (it resets logging as it loads, which inside a test would close pytest's capture)
import yaml

import olgjax
from olgjax.cli.main import main

RATE = "model.pension.contribution_rate"
STEADY = ["steady", "--multirun", "grid=small", "out=grid"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def capital(rate, age=65, *, scaled_at=65):
    baseline = olgjax.economy("agg", grid="small", pension={"retirement_age": scaled_at})
    return olgjax.steady_state(baseline.replace(pension={"contribution_rate": rate, "retirement_age": age})).capital


def test_a_grid_is_run_gathered_and_extended(tmp_path, capsys):
    ages = "model.pension.retirement_age=65,67"
    assert main([*STEADY, f"{RATE}=0.14,0.1", ages]) == 0
    table = pd.read_csv("grid/runs.csv")
    settings = list(zip(table[RATE], table["model.pension.retirement_age"], strict=True))
    assert settings == [(0.1, 65), (0.1, 67), (0.14, 65), (0.14, 67)]
    assert list(table["steady_state.capital"]) == pytest.approx([capital(*pair) for pair in settings])
    assert (tmp_path / "grid" / "runs.png").read_bytes().startswith(b"\x89PNG")

    assert main([*STEADY, f"{RATE}=0.1,0.12,0.14", ages]) == 0
    assert "2 of 6 runs to do" in capsys.readouterr().err
    assert main([*STEADY, f"{RATE}=0.1,0.12,0.14", ages, "model.firm.capital_share=0.3"]) == 2
    assert "other settings" in capsys.readouterr().err
    assert len(pd.read_csv("grid/runs.csv")) == 6
    assert sorted(path.name for path in tmp_path.iterdir()) == ["grid"]


def test_rows_show_every_setting_in_which_they_differ():
    assert main([*STEADY, f"{RATE}=0.1,0.14"]) == 0
    assert main([*STEADY, f"{RATE}=0.2", "model.firm.capital_share=0.3"]) == 0
    assert main(["steady", "grid=small", "out=grid/contribution_rate-0.14", "overwrite=true"]) == 0
    assert main(["gather", "run=grid"]) == 0
    table = pd.read_csv("grid/runs.csv").set_index("run").sort_index()
    assert table[[RATE, "model.firm.capital_share", "started"]].values.tolist() == [
        [0.1, 0.36, "by a grid"],
        [0.12, 0.36, "by hand"],
        [0.2, 0.3, "by a grid"],
    ]
    assert main([*STEADY, f"{RATE}=0.1,0.14"]) == 2


def test_a_grid_is_not_extended_from_a_changed_input(tmp_path, capsys):
    (tmp_path / "mine.yaml").write_text("model: {pension: {retirement_age: 67}}")
    assert main([*STEADY, "model_file=mine.yaml", f"{RATE}=0.1,0.14"]) == 0
    (tmp_path / "mine.yaml").write_text("model: {pension: {retirement_age: 60}}")
    assert main([*STEADY, "model_file=mine.yaml", f"{RATE}=0.12,0.13"]) == 2
    assert "model_file=mine.yaml has changed" in capsys.readouterr().err
    assert main([*STEADY, "model_file=mine.yaml", f"{RATE}=0.1", "overwrite=true"]) == 0
    table = pd.read_csv("grid/runs.csv")
    assert table.version_of_model_file.nunique() == 2
    expected = [capital(rate, age, scaled_at=age) for rate, age in ((0.1, 60), (0.14, 67))]
    assert list(table["steady_state.capital"]) == pytest.approx(expected)


@pytest.mark.endurance
def test_finished_runs_outlast_mistakes_and_interruptions(tmp_path, capsys):
    def to_do():
        assert main(grid) == 0
        assert list(pd.read_csv("grid/runs.csv").status) == ["converged"] * 2
        return int(re.findall(r"(\d) of 2 runs to do", capsys.readouterr().err)[-1])

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    grid = [*STEADY, f"{RATE}=0.1,0.14"]
    assert to_do() == 2
    assert main([*grid, "model.firm.capital_share=36", "overwrite=true"]) == 2
    assert to_do() == 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(olgjax, "steady_state", interrupt)
        assert main([*grid, "overwrite=true"]) == 130
    assert "out=grid resumes the grid" in capsys.readouterr().err
    assert to_do() == 0
    (tmp_path / "grid" / "contribution_rate-0.1" / "summary.json").unlink()
    assert to_do() == 1
    record = tmp_path / "grid" / "contribution_rate-0.1" / "job.json"  # as if killed between saving and recording
    record.write_text(json.dumps(json.loads(record.read_text()) | {"exit_status": None, "result": None}))
    assert to_do() == 1
    assert main([*grid, "out=grid/contribution_rate-0.1"]) == 2


@pytest.mark.parametrize("launcher", [[], pytest.param(["hydra/launcher=submitit_local"], marks=pytest.mark.slow)])
def test_a_failed_run_does_not_lose_the_others(launcher, capsys):
    assert main([*STEADY, f"{RATE}=-1,0.1", *launcher]) == 2
    assert "1 of 2 runs did not finish" in capsys.readouterr().err
    failed, good = pd.read_csv("grid/runs.csv").to_dict("records")
    assert (failed["status"], good["status"]) == ("failed", "converged")
    assert "contribution_rate must be" in failed["message"]
    assert good["steady_state.capital"] == pytest.approx(capital(0.1))


@pytest.mark.endurance
def test_a_mistyped_value_leaves_the_figure_as_it_was(tmp_path):
    assert main([*STEADY, f"{RATE}=0.1,0.11,0.2"]) == 0
    before = (tmp_path / "grid" / "runs.png").read_bytes()
    assert main([*STEADY, f"{RATE}=0.1,0.11,0.2,O.3"]) == 2
    assert (tmp_path / "grid" / "runs.png").read_bytes() == before


def test_a_grid_reads_files_and_writes_folders_with_any_name(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name, age in (("früh (1).yaml", 60), ("late.yaml", 67)):
        (tmp_path / name).write_text(f"model: {{pension: {{retirement_age: {age}}}}}")
    out = "it's ${my} größe"
    assert main(["steady", "-m", "grid=small", f"out={out}", "model_file=~/früh (1).yaml,~/late.yaml"]) == 0
    table = pd.read_csv(f"{out}/runs.csv")
    assert list(table.model_file) == ["~/früh (1).yaml", "~/late.yaml"]
    assert [path.name for path in tmp_path.iterdir() if path.is_dir() and path.name[0] != "."] == [out]
    saved = [yaml.safe_load((tmp_path / out / run / "config.yaml").read_bytes()) for run in table.run]
    assert [each["model"]["pension"]["retirement_age"] for each in saved] == [60, 67]


@pytest.mark.endurance
def test_a_crash_in_one_run_is_recorded_and_retried(capsys):
    def crash_once(*_, **__):
        patch.undo()
        raise MemoryError("too large")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(olgjax, "steady_state", crash_once)
        assert main([*STEADY, f"{RATE}=0.1,0.14"]) == 1
    assert list(pd.read_csv("grid/runs.csv").message.fillna("")) == ["MemoryError: too large", ""]
    assert main([*STEADY, f"{RATE}=0.1,0.14"]) == 0
    assert "1 of 2 runs to do" in capsys.readouterr().err


def test_a_grid_of_training_runs_marks_those_that_did_not_converge():
    assert main(["train", "-m", "grid=small", "accuracy=draft", "report=false", "tolerance=1e-9,1", "out=grid"]) == 3
    table = pd.read_csv("grid/runs.csv")
    assert list(table.status) == ["not converged", "converged"]
    assert table["residual.mean"][1] == olgjax.load(f"grid/{table.run[1]}").summary()["residual"]["mean"]


def test_runs_that_were_started_by_hand_are_gathered_by_what_differs(tmp_path, capsys):
    for name, rate in (("b", 0.1), ("a", 0.14), ("c", 0.2)):
        assert main(["steady", "grid=small", f"{RATE}={rate}", f"out=mine/{name}"]) == 0
    summary = tmp_path / "mine" / "c" / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"format_version": 99}))
    assert main(["gather", "run=mine", "results=steady_state.wage"]) == 0
    table = pd.read_csv("mine/runs.csv")
    assert table[["run", RATE, "status"]].values.tolist() == [
        ["b", 0.1, "converged"],
        ["a", 0.14, "converged"],
        ["c", 0.2, "unreadable"],
    ]
    assert main(["gather", "run=mine", "results=steady_state.wages"]) == 2
    assert "Did you mean steady_state.wage" in capsys.readouterr().err
    (tmp_path / "mine" / "runs.csv").write_text("my own table")
    assert main(["gather", "run=mine"]) == 2
    assert (tmp_path / "mine" / "runs.csv").read_text() == "my own table"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*STEADY, "model.pension.contribution=0.1,0.2"], "Did you mean contribution_rate"),
        ([*STEADY, f"{RATE}=range(0,1,0.0001)"], "more than 1000 runs"),
        ([*STEADY, f"{RATE}=interval(0,1)"], "Cannot sweep"),
        ([*STEADY, "model=agg,agg_idoi"], "Did you mean agg_idio"),
        (["train", "-m", "hosts.count=2", "seed=0,1"], "no hosts.count"),
        (["steady", "hydra/launcher=submitit_local"], "need --multirun"),
        ([*STEADY, "hydra/launcher=submitit_locl"], "Hydra cannot use"),
        ([*STEADY, "hydra/launcher=submitit_local", "hydra.launcher.gpus=1"], "Hydra cannot use"),
        (["--multirun", "steady"], "The command comes first"),
        (["gather", "run=."], "has no runs"),
    ],
)
def test_a_bad_grid_is_refused_before_any_run(arguments, message, tmp_path, capsys):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
