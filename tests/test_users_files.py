"""olgjax removes or replaces only its own files, with a record of them or without."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import olgjax
from olgjax.cli.main import main
from olgjax.storage.folders import claimed, writing
from olgjax.storage.recognition import recognised
from olgjax.storage.record import RECORD
from olgjax.storage.staging import files_in

FIRST = Path(__file__).with_name("formats") / "1"
STEADY = ["steady", "grid=small", "out=run"]
TRAIN = ["train", "grid=small", "report=false", "out=run"]
RUN = Path("run")
pytestmark = pytest.mark.filterwarnings("ignore:.*top of the wealth grid")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def solution(monkeypatch):
    """A saved one, which also stands in for training."""
    found = olgjax.load(FIRST / "grid" / "model-agg")
    monkeypatch.setattr(olgjax, "solve", lambda *_, **__: found, raising=False)
    return found


@pytest.fixture(params=["whole", "missing", "damaged", "pointing outside"])
def spoil_record(request):
    def spoil():
        outside = {"format_version": 1, "files": {"../other.txt": {"command": "train", "sha256": ""}}}
        if request.param == "missing":
            (RUN / RECORD).unlink()
        elif request.param != "whole":
            (RUN / RECORD).write_bytes(b"\xff{" if request.param == "damaged" else json.dumps(outside).encode())

    return spoil


def contents(folder=RUN):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


def put(*names):
    for name in names:
        (RUN / name).parent.mkdir(parents=True, exist_ok=True)
        (RUN / name).write_text("mine")


def written(command, *names):
    with claimed(RUN, names, overwrite=True), writing(RUN, command) as stage:
        for name in names:
            (stage / name).write_text(command)


def refusal(arguments, capsys):
    before = contents()
    capsys.readouterr()
    assert main(arguments) == 2
    assert contents() == before
    (line,) = capsys.readouterr().err.splitlines()  # and so no line of progress
    assert "overwrite=" not in line
    return line


def test_a_new_solution_takes_our_derived_files_and_leaves_the_users(solution, spoil_record):
    olgjax.save(solution, RUN)
    assert main(["simulate", "run=run", "out=run", "years=20"]) == 0
    theirs = ["moments.csv", "accuracy.json", "figures/welfare.png", "report.html", "olgjax-checkpoints/a.npz"]
    put(*theirs, "model.yaml", "welfare.csv", "profiles.csv")
    spoil_record()
    assert main(TRAIN) == 2
    assert main([*TRAIN, "model_file=run/config.yaml", "overwrite=true"]) == 0
    assert not (RUN / "simulation.nc").exists() and not (RUN / "aggregates.csv").exists()
    assert {contents()[name] for name in theirs} == {b"mine"}


@pytest.mark.parametrize("name", ["config.yaml", "history.csv", "summary.json"])
def test_an_edited_file_is_the_users(name, solution, spoil_record, capsys):
    olgjax.save(solution, RUN)
    (RUN / name).write_text((RUN / name).read_text() + "\n")
    spoil_record()
    for more in ([], ["overwrite=true"]):
        assert name in refusal([*TRAIN, *more], capsys)


def test_a_copy_that_changed_line_endings_is_still_ours(solution, spoil_record):
    olgjax.save(solution, RUN)
    for name in ("config.yaml", "history.csv", "summary.json", RECORD):
        (RUN / name).write_bytes((RUN / name).read_bytes().replace(b"\n", b"\r\n"))
    spoil_record()
    olgjax.save(solution, RUN, overwrite=True)
    assert b"\r" not in contents()["config.yaml"]


def test_an_edited_derived_file_stays_with_a_warning(solution):
    olgjax.save(solution, RUN)
    written("simulate", "aggregates.csv", "simulation.nc")
    put("aggregates.csv")
    with pytest.warns(olgjax.OlgjaxWarning, match="earlier result: aggregates.csv"):
        olgjax.save(solution, RUN, overwrite=True)
    assert contents()["aggregates.csv"] == b"mine" and "simulation.nc" not in contents()


@pytest.mark.parametrize("folder", ["grid/model-agg", "grid/model-agg_idio", "reform", "simulation"])
def test_every_file_of_format_1_is_recognised(folder):
    assert set(recognised(FIRST / folder)) == set(files_in(FIRST / folder)) - {"job.json"}


def test_responses_are_recognised_without_their_record(solution):
    olgjax.save(solution, RUN)
    assert main(["impulse", "run=run", "out=run", "report=false"]) == 0
    assert set(recognised(RUN)) == set(files_in(RUN)) - {RECORD} >= {"moments.csv", "responses_by_age.csv"}


def test_what_a_failed_training_left_is_replaced_unasked(solution, monkeypatch):
    def fail(*_, **__):
        raise olgjax.ConvergenceError("no steady state", solution.steady_state)

    with monkeypatch.context() as patch:
        patch.setattr(olgjax, "solve", fail)
        assert main(TRAIN) == 3 and "summary.json" in contents()
    assert [main(TRAIN), main(TRAIN)] == [0, 2]


def test_a_users_table_beside_a_run_of_format_1_survives(solution):
    shutil.copytree(FIRST / "grid" / "model-agg_idio", RUN)
    shutil.copytree(FIRST / "simulation", RUN, dirs_exist_ok=True)
    pd.read_csv(RUN / "aggregates.csv").head(2).to_csv(RUN / "aggregates.csv", index=False)
    put("moments.csv", "figures/welfare.png")
    before = contents()
    olgjax.save(solution, RUN, overwrite=True)
    assert olgjax.load(RUN).summary() == solution.summary() and "simulation.nc" not in contents()
    assert all(contents()[name] == before[name] for name in ("aggregates.csv", "moments.csv", "figures/welfare.png"))


@pytest.mark.parametrize("marker", [b"config.yaml\nsummary.json", b"\xff\xfe\x00"])
def test_an_unfinished_run_of_format_1_resumes_around_the_users_file(marker, solution, capsys):
    from test_formats import SETTINGS

    shutil.copytree(FIRST / "unfinished", RUN)
    (RUN / ".olgjax-unfinished").write_bytes(marker)
    put("config.yaml")
    assert "config.yaml" in refusal(["train", *SETTINGS, "out=run"], capsys)
    (RUN / "config.yaml").rename(RUN / "mine.yaml")
    assert main(["train", *SETTINGS, "out=run"]) == 0
    assert files_in(RUN) == [RECORD, "config.yaml", "history.csv", "mine.yaml", "solution.npz", "summary.json"]


def test_no_advice_is_to_overwrite_an_input(solution, capsys):
    RUN.mkdir()
    (RUN / "config.yaml").write_text("model: {pension: {retirement_age: 67}}")
    for more in ([], ["overwrite=true"]):
        assert "config.yaml" in refusal([*STEADY, "model_file=run/config.yaml", *more], capsys)
    (RUN / "config.yaml").unlink()
    olgjax.save(solution, RUN)
    assert "solution.npz is an input" in refusal([*TRAIN, "init=run"], capsys)


def test_a_steady_state_takes_its_report_with_it_and_minds_edited_settings(capsys):
    assert main(STEADY) == 0
    put("figures/welfare.png", "model.yaml")
    assert main(["report", "run=run"]) == main(["report", "run=run"]) == 0
    (RUN / RECORD).unlink()
    settings = (RUN / "config.yaml").read_text()
    (RUN / "config.yaml").write_text(settings.replace("contribution_rate: 0.12", "contribution_rate: 0.13"))
    assert "config.yaml" in refusal([*STEADY, "overwrite=true"], capsys)
    (RUN / "config.yaml").write_text(settings)
    assert main([*STEADY, "overwrite=true", "model.pension.contribution_rate=0.1"]) == 0
    assert files_in(RUN) == [RECORD, "config.yaml", "figures/welfare.png", "model.yaml", "profiles.csv", "summary.json"]


@pytest.mark.parametrize("command", ["train", "steady", "calibrate", "reform", "simulate", "impulse", "check"])
def test_a_report_goes_with_any_result_that_it_shows(command):
    written(command, "result.json")
    written("report", "report.html")
    written(command, "result.json")
    assert files_in(RUN) == [RECORD, "result.json"]


def test_a_second_check_leaves_a_report_that_showed_neither():
    written("report", "report.html")
    for _ in range(2):
        written("check", "accuracy.json")
    assert files_in(RUN) == [RECORD, "accuracy.json", "report.html"]


def test_a_file_that_appears_during_the_work_costs_neither_itself_nor_the_work(solution, monkeypatch, capsys):
    monkeypatch.setattr(olgjax, "solve", lambda *_, **__: put("history.csv") or solution)
    assert main(TRAIN) == 2
    assert "olgjax-set-aside" in capsys.readouterr().err
    assert sorted(path.name for path in RUN.iterdir()) == ["history.csv", "olgjax-set-aside"]
    assert contents()["history.csv"] == b"mine"
    assert olgjax.load(RUN / "olgjax-set-aside").summary() == solution.summary()


def test_a_link_or_a_folder_in_the_way_is_the_users(solution, capsys):
    (RUN / "summary.json").mkdir(parents=True)
    assert "summary.json" in refusal([*TRAIN, "overwrite=true"], capsys)
    (RUN / "config.yaml").symlink_to("nowhere")
    (RUN / "summary.json").rmdir()
    assert "config.yaml" in refusal([*TRAIN, "overwrite=true"], capsys)


def test_gathering_shows_notes_and_replaces_its_own_files_alone(spoil_record, capsys):
    shutil.copytree(FIRST / "grid", RUN, ignore=shutil.ignore_patterns("job.json"))
    summary = RUN / "model-agg" / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"notes": ["=1+1", "ρ is high"]}))
    assert main(["gather", "run=run"]) == 0
    spoil_record()
    capsys.readouterr()
    assert main(["gather", "run=run"]) == 0
    printed = [line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()]
    assert ["model-agg", "note: =1+1"] in printed and ["model-agg", "note: ρ is high"] in printed
    assert pd.read_csv(RUN / "runs.csv", index_col="run").notes["model-agg"] == "'=1+1 | ρ is high"
    put("runs.png")
    assert "runs.png" in refusal(["gather", "run=run", "overwrite=true"], capsys)


@pytest.mark.parametrize("overwrite", ["false", 1, None])
def test_overwrite_is_true_or_false(overwrite, solution):
    olgjax.save(solution, RUN)
    for write in (olgjax.save, olgjax.write_report):
        with pytest.raises(olgjax.InputError, match="overwrite must be true or false"):
            write(solution, RUN, overwrite=overwrite)


@pytest.mark.parametrize("value", [None, 3, b"run", "a\0b", "x" * 300, "new/" + "x" * 300, "x/" * 3000])
def test_what_is_no_path_is_refused(value, solution):
    for use in (olgjax.load, olgjax.write_report, lambda folder: olgjax.save(solution, folder)):
        with pytest.raises(olgjax.InputError):
            use(value)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("command", ["simulate", "impulse", "check", "report", "gather"])
def test_odd_paths_on_the_command_line_are_bad_input(command, capsys):
    assert main([command, "run=~nobody-at-all"]) == 2
    assert "~nobody-at-all" in capsys.readouterr().err
    assert main([command, f"run={'x' * 300}"]) == main([*STEADY, f"out={'x' * 300}"]) == 2
    assert capsys.readouterr().err.count("too long") == 2


def test_a_tilde_that_is_nobodys_home_is_part_of_the_name(solution):
    assert main([*TRAIN, "out=~results"]) == 0
    assert Path("~results/solution.npz").is_file() and olgjax.load("~results").converged
