"""What each format version stored still opens. Never write tests/formats/N again: add a folder for a new version."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import olgjax
from olgjax.cli.config import composed
from olgjax.cli.inputs import start_named
from olgjax.cli.main import main
from olgjax.solver.solution import fingerprint
from olgjax.storage.files import FORMAT_VERSION, flattened

FORMATS = Path(__file__).with_name("formats")
ANSWERS = {  # a value, a consumption and a reform's long-run gain, as each version's own code gave them
    "1": (9.9343782, 2.8423944, "-2.5259"),
    "2": (9.9087511, 2.8648318, "-2.5546"),
}
SETTINGS = [  # with which the stored runs were trained
    *("grid.age_steps=15", "grid.wealth_points=12", "accuracy=draft", "accuracy.features=6", "tolerance=1"),
    *("accuracy.polish_steps=60", "trainer.network.width=4", "report=false"),
    *(f"trainer.phases.{setting}" for setting in ("0.features=6", "2.samples=64", "2.epochs=20")),
]


@pytest.fixture(params=ANSWERS)
def folder(request, tmp_path):
    return shutil.copytree(FORMATS / request.param, tmp_path / request.param)


def test_every_version_has_its_files():
    assert sorted(int(path.name) for path in FORMATS.iterdir()) == list(range(1, FORMAT_VERSION + 1))


@pytest.mark.filterwarnings("ignore:.*wealth grid")
def test_a_solution_gives_the_answers_that_it_gave(folder):
    run = folder / "grid" / "model-agg_idio"
    solution, summary = olgjax.load(run), json.loads((run / "summary.json").read_text())
    stored = flattened({key: summary[key] for key in summary.keys() - {"format_version", "versions"}})
    assert stored.items() <= flattened(solution.summary()).items()
    assert solution.steady_state.replacement_rate == pytest.approx(
        solution.steady_state.pension / solution.steady_state.mean_earnings
    )
    assert [row["phase"] for row in solution.history] == list(pd.read_csv(run / "history.csv").phase)
    value, consumption, _ = ANSWERS[folder.name]
    assert solution.value(40, 3.0, 1, 2) == pytest.approx(value, abs=2e-6)
    assert solution.consumption(40, 3.0, 1, 2) == pytest.approx(consumption, rel=2e-6)
    with pytest.warns(olgjax.OlgjaxWarning, match="economy alone"):
        config = composed("steady", [f"model_file={run / 'config.yaml'}"])
    assert olgjax.economy(grid=config["grid"], **config["model"]).settings() == solution.economy.settings()

    stored = start_named(str(folder / "simulation"))
    assert fingerprint(solution) in stored.attrs.values()
    again = olgjax.simulate(solution, shocks=stored.state)
    assert again.distribution.values == pytest.approx(stored.distribution.values, abs=1e-5)


def test_a_checkpoint_resumes_to_the_run_that_was_not_interrupted(folder, capsys):
    assert main(["train", *SETTINGS, f"out={folder / 'unfinished'}"]) == 0
    assert "resuming from a checkpoint" in capsys.readouterr().err
    resumed, unbroken = (pd.read_csv(folder / run / "history.csv") for run in ("unfinished", "grid/model-agg"))
    assert list(resumed.residual) == pytest.approx(list(unbroken.residual), rel=1e-3)


def test_a_grid_is_gathered_and_a_reform_is_reported(folder):
    assert main(["gather", f"run={folder / 'grid'}"]) == 0
    table = pd.read_csv(folder / "grid" / "runs.csv")
    assert (list(table.model), list(table.status)) == (["agg", "agg_idio"], ["converged"] * 2)
    olgjax.write_report(folder / "reform")
    assert f"long-run gain,{ANSWERS[folder.name][2]}" in (folder / "reform" / "tables" / "gains.csv").read_text()


def test_a_stored_record_tells_our_files_from_a_users(tmp_path):
    steady = shutil.copytree(FORMATS / "2" / "steady", tmp_path / "steady")
    again = ["steady", *SETTINGS[:2], "grid.wealth_max=15", "overwrite=true", f"out={steady}"]
    edited = shutil.copytree(steady, tmp_path / "edited")
    (edited / "profiles.csv").write_text("mine")
    assert main([*again[:-1], f"out={edited}"]) == 2
    assert (edited / "profiles.csv").read_text() == "mine"
    assert main(again) == 0
    assert (steady / "profiles.csv").read_bytes() != (FORMATS / "2" / "steady" / "profiles.csv").read_bytes()
