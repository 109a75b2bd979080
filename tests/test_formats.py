"""What each format version stored still opens. Never write tests/formats/N again: add a folder for a new version."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import olgjax
from olgjax.cli.config import composed
from olgjax.cli.grids import plan
from olgjax.cli.inputs import start_named
from olgjax.cli.main import main
from olgjax.data import later_keys, presets
from olgjax.data.first_budgets import with_first_budgets
from olgjax.data.methods import checked_method
from olgjax.formats import FORMAT_VERSION
from olgjax.solver.resuming import checkpoint_names, hash_of
from olgjax.solver.solution import fingerprint
from olgjax.storage.checkpoints import Checkpoints
from olgjax.storage.files import flattened
from olgjax.storage.grids import gather_runs
from olgjax.storage.jobs import read_job

FORMATS = Path(__file__).with_name("formats")
ANSWERS = {  # a value, a consumption and a reform's long-run gain, as each version's own code gave them
    "1": (9.9343782, 2.8423944, -2.5259),
    "2": (9.9087511, 2.8648318, -2.5546),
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
    found = flattened(solution.summary())
    for key, figure in stored.items():  # those of the steady state that are not stored are computed again
        assert found[key] == figure or found[key] == pytest.approx(figure, rel=1e-12, abs=1e-14), key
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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*wealth grid")
def test_a_solution_with_work_types_and_debt_gives_the_paths_that_it_gave(tmp_path):
    fiscal = shutil.copytree(FORMATS / "2" / "fiscal", tmp_path / "fiscal")
    solution, stored = olgjax.load(fiscal / "run"), start_named(str(fiscal / "simulation"))
    for key, figure in json.loads((fiscal / "run" / "summary.json").read_text())["steady_state"].items():
        assert solution.summary()["steady_state"][key] == pytest.approx(figure, abs=1e-9), key
    again = olgjax.simulate(solution, shocks=stored.state)
    for name in ("capital", "debt", "hours", "labour_tax", "distribution"):
        assert again[name].values == pytest.approx(stored[name].values, abs=1e-4), name


def test_a_checkpoint_resumes_to_the_run_that_was_not_interrupted(folder, capsys):
    assert main(["train", *SETTINGS, f"out={folder / 'unfinished'}"]) == 0
    assert "resuming from a checkpoint" in capsys.readouterr().err
    resumed, unbroken = (pd.read_csv(folder / run / "history.csv") for run in ("unfinished", "grid/model-agg"))
    assert list(resumed.residual) == pytest.approx(list(unbroken.residual), rel=1e-3)


@pytest.mark.parametrize(
    ("trainer", "accuracy", "digest"),  # of the method's settings, as the release of format 1 spelt them out
    [
        ("phased", "standard", "7e7061cc8735"),
        ("phased", "high", "816813a5322c"),
        ("sweep", "standard", "10b2bcae94bf"),
        ("adam", "draft", "555876f5af31"),
        ("phased", {"name": "standard", "samples": 128, "polish_steps": 7}, "d601be948584"),
        ("phased", {"name": "standard", "samples": 512}, "d3671446db99"),
    ],
)
def test_a_command_of_format_1_finds_the_budgets_that_it_began_with(trainer, accuracy, digest):
    method = next(with_first_budgets(checked_method(trainer=trainer, accuracy=accuracy)))
    assert hash_of(later_keys.deciding(method)).hex()[:12] == digest


def test_a_budget_that_was_typed_in_format_1_may_be_the_default_now():
    methods = with_first_budgets(checked_method(accuracy={"name": "standard", "samples": 384}))
    assert "337cab3415d3" in [hash_of(later_keys.deciding(method)).hex()[:12] for method in methods]


def test_a_grid_is_gathered_and_a_reform_is_reported(folder):
    assert main(["gather", f"run={folder / 'grid'}"]) == 0
    table = pd.read_csv(folder / "grid" / "runs.csv")
    assert (list(table.model), list(table.status)) == (["agg", "agg_idio"], ["converged"] * 2)
    olgjax.write_report(folder / "reform")
    gains = pd.read_csv(folder / "reform" / "tables" / "gains.csv", index_col="measure").per_cent
    assert gains["A newborn's long-run gain"] == pytest.approx(ANSWERS[folder.name][2], abs=1e-4)


def test_a_stored_record_tells_our_files_from_a_users(tmp_path):
    steady = shutil.copytree(FORMATS / "2" / "steady", tmp_path / "steady")
    again = ["steady", *SETTINGS[:2], "grid.wealth_max=15", "overwrite=true", f"out={steady}"]
    edited = shutil.copytree(steady, tmp_path / "edited")
    (edited / "profiles.csv").write_text("mine")
    assert main([*again[:-1], f"out={edited}"]) == 2
    assert (edited / "profiles.csv").read_text() == "mine"
    assert main(again) == 0
    assert (steady / "profiles.csv").read_bytes() != (FORMATS / "2" / "steady" / "profiles.csv").read_bytes()


@pytest.mark.filterwarnings("ignore:.*wealth grid")
def test_a_solution_is_stored_under_the_names_of_the_newest_format(folder, tmp_path):
    """If this fails, raise the format's version: see olgjax/formats.py."""

    def names(run):
        with np.load(run / "solution.npz") as arrays:
            manifest = json.loads(arrays["manifest"].tobytes())
            facts = {key: manifest[key] for key in manifest.keys() - {"economy", "method", "history", "versions"}}
            return {*arrays, *manifest, *flattened(facts)}

    run = Path("grid", "model-agg_idio")
    again = olgjax.save(olgjax.load(folder / run), tmp_path / "again")
    assert names(again) == names(folder / run) | names(FORMATS / str(FORMAT_VERSION) / run)


def nested(key, value):
    section, _, rest = key.partition(".")
    return {section: nested(rest, value) if rest else value}


@pytest.fixture
def add_key(tmp_path, monkeypatch):
    """Gives a file of conf/ a new key, whose default is 0.5, as a later release would."""

    def add(file, key):
        conf = shutil.copytree(presets.CONF, tmp_path / "conf")
        settings = yaml.safe_load((conf / file).read_text(encoding="utf-8"))
        (conf / file).write_text(yaml.safe_dump(presets.merged(settings, nested(key, 0.5))))
        monkeypatch.setattr(presets, "CONF", conf)
        later_keys._defaults.cache_clear()

    yield add
    later_keys._defaults.cache_clear()


NEW_KEYS = [
    ("model/agg.yaml", "model.demography.migration"),
    ("model/agg.yaml", "model.debt.limit"),
    ("accuracy/draft.yaml", "accuracy.patience"),
    ("trainer/phased.yaml", "trainer.network.dropout"),
    ("train.yaml", "jumps"),
]


@pytest.mark.parametrize(("file", "key"), NEW_KEYS)
def test_a_new_key_orphans_no_checkpoint_unless_it_is_changed(file, key, folder, add_key, monkeypatch):
    run = folder / "unfinished"
    (stored,) = run.glob("*/*.npz")
    begun = json.loads(stored.with_name("settings.json").read_text())["settings"]
    economy = olgjax.economy(grid=begun["grid"], **begun["model"])
    add_key(file, key.split(".", "/" in file)[-1])

    def asked(value):
        now = presets.merged(begun, nested(key, value))
        monkeypatch.setattr(olgjax.Economy, "settings", lambda _: presets.merged(now["model"], {"grid": now["grid"]}))
        method = {name: now[name] for name in now.keys() - {"command", "model", "grid", "init"}}
        return Checkpoints(run, now, 0), checkpoint_names(economy, method, "first")

    checkpoints, names = asked(0.5)
    assert checkpoints.can_resume(overwrite=False) and names == [stored.stem]
    checkpoints, names = asked(0.25)
    assert stored.stem not in names
    with pytest.raises(olgjax.InputError, match=f"other settings: {key} was unset and is now 0.25. Resume"):
        checkpoints.can_resume(overwrite=False)


@pytest.mark.parametrize(("file", "key"), NEW_KEYS[:3])
def test_a_new_key_sets_no_finished_run_apart_unless_it_is_changed(file, key, folder, add_key, tmp_path):
    old = shutil.copytree(folder / "grid" / "model-agg", tmp_path / "runs" / "old", ignore=lambda *_: ["job.json"])
    new = shutil.copytree(old, old.with_name("new"))
    add_key(file, key.partition(".")[2])

    def gathered(value):
        settings = presets.merged(yaml.safe_load((old / "config.yaml").read_text()), nested(key, value))
        (new / "config.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
        return gather_runs(old.parent)

    assert gathered(0.5).varied == [] and gathered(0.5).notes["new"] == gather_runs(folder / "grid").notes["model-agg"]
    assert gathered(0.25).varied == [key]
    typed = dict(setting.split("=") for setting in ("model=agg,agg_idio", *SETTINGS))
    assert [run.needed for run in plan("train", typed, folder / "grid", overwrite=False)] == [False, False]
    changed = plan("train", typed | {key: "0.25"}, folder / "grid", overwrite=True)
    assert not any(run.job.asks_the_same(read_job(run.folder)) for run in changed)


@pytest.mark.filterwarnings("ignore:.*wealth grid")
def test_a_stored_solution_gets_the_keys_that_it_lacks(folder):
    path = folder / "grid" / "model-agg_idio" / "solution.npz"
    whole, arrays = olgjax.load(path), dict(np.load(path))
    manifest = json.loads(arrays["manifest"].tobytes())
    del manifest["economy"]["taxes"], manifest["method"]["accuracy"]["gpu_factor"]
    np.savez(path, **arrays | {"manifest": np.frombuffer(json.dumps(manifest).encode(), np.uint8)})
    older = olgjax.load(path)
    assert (older.method, older.economy.settings()) == (whole.method, whole.economy.settings())
