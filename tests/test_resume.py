"""Runs that are killed, interrupted or out of disk, and then resumed."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from quick import command

import olgjax
from olgjax.cli.main import main
from olgjax.cli.terminal import Terminal
from olgjax.storage.folders import CHECKPOINTS, has_checkpoints
from olgjax.storage.snapshots import reading_snapshot

LONGER = "accuracy.polish_steps=320"  # so that a process is still at work when its signal comes
# A background job, as the tests may be, would pass on its deafness to Ctrl-C.
IN_THE_FOREGROUND = "import signal, olgjax.cli.main as m; signal.signal(2, signal.default_int_handler); m.run()"


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    def folder_of(trainer, *more):
        folder = tmp_path_factory.getbasetemp() / f"unbroken_{trainer}_{len(more)}"
        assert folder.exists() or main(command(trainer, folder, *more)) == 0
        return folder

    return folder_of


def untimed(solution):
    history = [{key: row[key] for key in row if "seconds" not in key} for row in solution.history]
    return json.dumps([history, solution.summary() | {"seconds": None}])


def assert_same_solution(folder, expected):
    assert untimed(olgjax.load(folder)) == untimed(olgjax.load(expected))
    found, wanted = (np.load(each / "solution.npz") for each in (folder, expected))
    assert found.files == wanted.files
    for name in set(wanted.files) - {"manifest"}:
        np.testing.assert_array_equal(found[name], wanted[name], err_msg=name)


def assert_same_run(folder, expected):
    assert_same_solution(folder, expected)
    assert sorted(os.listdir(folder)) == sorted(os.listdir(expected))


def interrupted(arguments, at, monkeypatch):
    """Press Ctrl-C at the first line of progress that starts with `at`."""

    def progress(_, text):
        if text.startswith(at):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Terminal, "progress", progress)
        assert main(arguments) == 130


def seconds_kept(folder):
    (path,) = (folder / CHECKPOINTS).glob("*.npz")
    with reading_snapshot(path, "checkpoint", "") as snapshot:
        return snapshot.facts["seconds"]


@pytest.mark.parametrize(
    ("trainer", "moments"),
    [
        ("sweep", ["rough: sweep 1", "fine: sweep 2", "checking"]),
        pytest.param(
            "adam", ["simulated: step 16", "simulated: step 28", "simulated: step 44"], marks=pytest.mark.endurance
        ),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one(trainer, moments, unbroken, tmp_path, monkeypatch, capsys):
    for moment in moments:
        interrupted(command(trainer, tmp_path), moment, monkeypatch)
    assert f"The same command with out={tmp_path} resumes" in capsys.readouterr().err
    with pytest.raises(olgjax.InputError, match="unfinished run"):
        olgjax.load(tmp_path)
    assert main(command(trainer, tmp_path)) == 0
    log = capsys.readouterr().err
    assert "resuming from a checkpoint" in log
    assert not any(phase in log for phase in ("rough:", "fine:", "simulated: step 36"))
    assert_same_run(tmp_path, unbroken(trainer))


@pytest.mark.endurance
def test_a_process_survives_signals_and_a_second_run_in_its_folder(unbroken, tmp_path, capsys):
    expected, random, kept = unbroken("phased", LONGER), np.random.default_rng(0), [0.0]
    plan = [
        (signal.SIGKILL, "fine: step", -signal.SIGKILL),  # while a checkpoint is being written, or just after
        (signal.SIGTERM, "polish: step 32", 143),
        (signal.SIGKILL, "polish: step 80", -signal.SIGKILL),
        (signal.SIGINT, "polish: step 128", 130),
    ]
    for number, moment, status in plan:
        arguments = [sys.executable, "-c", IN_THE_FOREGROUND, *command("phased", tmp_path, LONGER)]
        with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
            assert any(line.startswith(moment) for line in process.stderr)
            time.sleep(random.uniform(0, 0.05))
            process.send_signal(signal.SIGSTOP)
            assert main(command("phased", tmp_path, LONGER, "overwrite=true")) == 2
            assert "Another run is writing" in capsys.readouterr().err
            process.send_signal(number)
            process.send_signal(signal.SIGCONT)
            farewell = process.stderr.read()
        assert process.returncode == status, farewell
        assert number == signal.SIGKILL or "resumes the run" in farewell.splitlines()[-1]
        assert "Traceback" not in farewell
        kept.append(seconds_kept(tmp_path))
    assert np.all(np.diff(kept) > 0)
    assert main(command("phased", tmp_path, LONGER)) == 0
    assert_same_run(tmp_path, expected)


@pytest.mark.endurance
@pytest.mark.parametrize("trainer", ["sweep", "phased", "adam"])
def test_a_process_that_is_killed_at_random_moments_resumes(trainer, unbroken, tmp_path):
    expected, random, kills = unbroken(trainer), np.random.default_rng(list(trainer.encode())), 0
    while kills < 3 and not (tmp_path / "solution.npz").exists():
        arguments = [sys.executable, "-m", "olgjax", *command(trainer, tmp_path)]
        with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
            lines = itertools.dropwhile(lambda line: not line.startswith("training on"), process.stderr)
            assert list(itertools.islice(lines, int(random.integers(2, 6))))
            time.sleep(random.uniform(0, 0.3))
            process.kill()
        kills += process.returncode == -signal.SIGKILL
        assert not has_checkpoints(tmp_path) or seconds_kept(tmp_path) > 0
    assert kills > 0
    if has_checkpoints(tmp_path) or not (tmp_path / "solution.npz").exists():
        assert main(command(trainer, tmp_path)) == 0
    assert_same_solution(tmp_path, expected)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_costs_no_checkpoint(unbroken, tmp_path, monkeypatch, capsys):
    interrupted(command("sweep", tmp_path), "fine: sweep 1", monkeypatch)
    before, savez = seconds_kept(tmp_path), np.savez

    def onto_a_full_disk(file, **arrays):
        file.write(b"half")
        with open("/dev/full", "wb") as full:
            savez(full, **arrays)

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", onto_a_full_disk)
        assert main(command("sweep", tmp_path)) == 1
    warning, error = (line for line in capsys.readouterr().err.splitlines() if "No space left" in line)
    assert "Training goes on" in warning
    assert "resumes the run" in error
    assert seconds_kept(tmp_path) == before
    assert main(command("sweep", tmp_path)) == 0
    assert_same_run(tmp_path, unbroken("sweep"))


def test_changed_settings_are_not_resumed(unbroken, tmp_path, monkeypatch, capsys):
    interrupted(command("sweep", tmp_path, "model.pension.contribution_rate=0.13"), "fine: sweep 1", monkeypatch)
    before = seconds_kept(tmp_path)
    assert main(command("sweep", tmp_path)) == 2
    assert "model.pension.contribution_rate was 0.13 and is now 0.12" in capsys.readouterr().err
    assert main(["steady", "grid=small", f"out={tmp_path}"]) == 2
    assert seconds_kept(tmp_path) == before
    assert main(command("sweep", tmp_path, "overwrite=true")) == 0
    assert_same_run(tmp_path, unbroken("sweep"))


def test_a_finished_run_stays_whole_until_its_replacement_is(unbroken, agg_solution, tmp_path, monkeypatch):
    olgjax.save(agg_solution, tmp_path)
    interrupted(command("sweep", tmp_path, "overwrite=true"), "fine: sweep 1", monkeypatch)
    assert main(command("sweep", tmp_path)) == 2
    assert olgjax.load(tmp_path).summary() == agg_solution.summary()
    assert main(command("sweep", tmp_path, "overwrite=true")) == 0
    assert_same_run(tmp_path, unbroken("sweep"))


def test_a_run_that_was_interrupted_in_its_report_resumes(tmp_path, monkeypatch):
    for _ in range(2):  # the second time, its own saved solution must not stand in the way
        interrupted(command("sweep", tmp_path, "report=true"), "drawing the report", monkeypatch)
    assert olgjax.load(tmp_path).converged


def test_cut_off_foreign_and_newer_checkpoints_get_clear_errors(unbroken, tmp_path, monkeypatch, capsys):
    def error():
        assert main(command("sweep", tmp_path)) == 2
        assert path.exists()
        return capsys.readouterr().err.splitlines()[-1]

    interrupted(command("sweep", tmp_path), "fine: sweep 1", monkeypatch)
    (path,) = (tmp_path / CHECKPOINTS).glob("*.npz")
    whole, arrays = path.read_bytes(), dict(np.load(path))
    path.write_bytes(whole[: len(whole) // 2])
    assert "cut off, damaged or not an olgjax checkpoint" in error()
    shutil.copy(unbroken("sweep") / "solution.npz", path)
    assert "not an olgjax checkpoint" in error()
    manifest = json.loads(arrays["manifest"].tobytes()) | {"format_version": 99}
    np.savez(path, **arrays | {"manifest": np.frombuffer(json.dumps(manifest).encode(), np.uint8)})
    assert "Upgrade olgjax" in error()
    path.with_name("settings.json").write_text("{")
    assert f"Delete {CHECKPOINTS}" in error().replace(f"{tmp_path}{os.sep}", "")


@pytest.mark.endurance
def test_a_reform_resumes_too(agg_solution, tmp_path, monkeypatch, capsys):
    baseline = olgjax.save(agg_solution, tmp_path / "baseline")
    reform = ["reform", f"run={baseline}", "+change.pension.contribution_rate=0.13", "report=false"]
    assert main([*reform, f"out={tmp_path / 'whole'}"]) == 0
    interrupted([*reform, f"out={tmp_path / 'broken'}"], "checking", monkeypatch)
    assert main([*reform, f"out={tmp_path / 'broken'}"]) == 0
    assert "resuming from a checkpoint" in capsys.readouterr().err
    assert (tmp_path / "broken" / "welfare.csv").read_text() == (tmp_path / "whole" / "welfare.csv").read_text()


def stop_at(words):
    def progress(text):
        if words in text:
            raise KeyboardInterrupt

    return progress


def test_solve_resumes_in_python_and_leaves_the_folder_as_it_was(agg_solution, tmp_path):
    def solve(economy=agg_solution.economy, **options):
        return olgjax.solve(economy, accuracy="draft", checkpoints=tmp_path, **options)

    theirs = [tmp_path / "solution.npz", tmp_path / CHECKPOINTS / "notes.txt"]
    for path in theirs:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    with pytest.raises(KeyboardInterrupt):
        solve(progress=stop_at("fine: sweep 1"))
    before, lines = seconds_kept(tmp_path), []
    with pytest.raises(olgjax.InputError, match=r"seed was 0 and is now 1\. .* or delete .*checkpoints\.$"):
        solve(seed=1)
    with pytest.raises(olgjax.InputError, match=r"model.pension.retirement_age was 65.0 and is now 67.0"):
        solve(agg_solution.economy.replace(pension={"retirement_age": 67}))
    assert seconds_kept(tmp_path) == before
    resumed = solve(progress=lines.append)
    assert any("resuming" in line for line in lines) and not any("rough" in line for line in lines)
    assert untimed(resumed) == untimed(agg_solution)
    assert resumed.value(40, 3.0, 0, 2) == agg_solution.value(40, 3.0, 0, 2)
    assert {path: path.read_text() for path in tmp_path.rglob("*") if path.is_file()} == dict.fromkeys(theirs, "mine")


def test_solve_resumes_after_a_kill_and_no_other_call_sees_its_checkpoints(agg_solution, tmp_path):
    program = """
import os, sys, olgjax
def progress(line):
    if "fine: sweep 1" in line:
        os.kill(os.getpid(), 9)
olgjax.tune_process(cache=False)
olgjax.solve(olgjax.economy("agg", grid="small"), accuracy="draft", checkpoints=sys.argv[1], progress=progress)
"""
    killed = subprocess.run([sys.executable, "-c", program, tmp_path], capture_output=True, text=True)
    assert abs(killed.returncode) == 9, killed.stderr
    outer, inner = [], []

    def solve_within(line):
        outer.append(line)
        if "resuming" in line:
            kept = {path: path.read_bytes() for path in (tmp_path / CHECKPOINTS).iterdir()}
            olgjax.solve(agg_solution.economy, accuracy="draft", progress=inner.append)
            assert {path: path.read_bytes() for path in (tmp_path / CHECKPOINTS).iterdir()} == kept

    resumed = olgjax.solve(agg_solution.economy, accuracy="draft", checkpoints=tmp_path, progress=solve_within)
    assert any("rough" in line for line in inner) and not any("rough" in line for line in outer)
    assert untimed(resumed) == untimed(agg_solution) and not os.listdir(tmp_path)


def test_the_command_takes_up_what_python_began(tmp_path, capsys):
    with pytest.raises(KeyboardInterrupt):
        economy = olgjax.economy("agg", grid="small")
        olgjax.solve(economy, accuracy="draft", checkpoints=str(tmp_path), progress=stop_at("checking"))
    with pytest.raises(olgjax.InputError, match=r"unfinished run.*as its checkpoints"):
        olgjax.load(tmp_path)
    assert main(["train", "grid=small", "accuracy=draft", "report=false", f"out={tmp_path}"]) == 0
    assert "resuming from a checkpoint" in capsys.readouterr().err


@pytest.mark.slow
def test_reform_resumes_in_python(agg_solution, tmp_path):
    def reform(rate=0.13, state=np.int64(1), **options):  # noqa: B008
        return olgjax.reform(agg_solution, {"pension": {"contribution_rate": rate}}, shock_state=state, **options)

    folder, lines = tmp_path / "new" / "folder", []
    with pytest.raises(KeyboardInterrupt):
        reform(checkpoints=folder, progress=stop_at("checking"))
    with pytest.raises(olgjax.InputError, match=r"contribution_rate was 0.13 and is now 0.14"):
        reform(0.14, checkpoints=folder)
    with pytest.raises(olgjax.InputError, match="other settings"):
        reform(state=2, checkpoints=folder)
    with pytest.raises(olgjax.InputError, match="command was reform and is now train"):
        olgjax.solve(agg_solution.economy, checkpoints=folder)
    assert reform(checkpoints=folder, progress=lines.append).equals(reform())
    assert any("resuming" in line for line in lines) and not os.listdir(folder)


def test_grid_error_keeps_checkpoints_in_python(agg_solution, tmp_path):
    def grid_error(**options):
        return olgjax.grid_error(agg_solution.economy, aggregate_risk=True, checkpoints=tmp_path, **options)

    for moment in ("checking", "resuming"):  # to finish would compile for two more grids
        with pytest.raises(KeyboardInterrupt):
            grid_error(progress=stop_at(moment))
    with pytest.raises(olgjax.InputError, match=r"accuracy.name was draft and is now high"):
        grid_error(accuracy="high")


@pytest.mark.parametrize("given", [True, 3, b"folder"])
def test_checkpoints_are_a_folder(given):
    with pytest.raises(olgjax.InputError, match="checkpoints"):
        olgjax.solve(olgjax.economy("agg", grid="small"), checkpoints=given)
