"""Full disks, kills, open files and file systems without locks. All but the limit on a file's size are mocks."""

import errno
import itertools
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import olgjax
from olgjax.storage import locks
from olgjax.storage.folders import claimed, writing
from olgjax.storage.staging import files_in, restore

FIRST = Path(__file__).with_name("formats") / "1"
OLD, NEW = ["reform.nc", "welfare.csv", "old.csv"], ["reform.nc", "welfare.csv", "tables/new.csv"]
pytestmark = pytest.mark.filterwarnings("ignore:.*top of the wealth grid")


def write(folder, command, names, text):
    with claimed(folder, names, overwrite=True), writing(folder, command) as stage:
        for name in names:
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text)


def contents(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


def visible(folder):
    return {name: content for name, content in contents(folder).items() if not name.startswith(".")}


@pytest.fixture
def run(tmp_path):
    write(tmp_path / "run", "reform", OLD, "old")
    write(tmp_path / "run", "report", ["report.html", "figures/welfare.png"], "old")
    return tmp_path / "run"


def before_each_move(patch, act):
    replace = Path.replace
    patch.setattr(Path, "replace", lambda source, target: (act(source), replace(source, target))[1])


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_at_any_move_leaves_the_folder_as_it_was(error, run):
    def fail_in_time(_):
        if next(moves) == fatal:
            raise error

    before = contents(run)
    for fatal in itertools.count():
        with pytest.MonkeyPatch.context() as patch:
            moves = itertools.count()
            before_each_move(patch, fail_in_time)
            try:
                write(run, "reform", NEW, "new")
                break
            except type(error):
                assert contents(run) == before, fatal
    assert fatal > len(OLD + NEW)
    assert visible(run) == dict.fromkeys(NEW, b"new")


def copies_at_each_move(folder, work):
    """What a kill would leave."""
    copies = []

    def copy(_):
        copies.append(shutil.copytree(folder, folder.with_name(f"{folder.name}-{len(copies)}")))

    with pytest.MonkeyPatch.context() as patch:
        before_each_move(patch, copy)
        work()
    return copies


def test_a_kill_at_any_move_mixes_nothing_and_is_undone(run):
    before = contents(run)
    copies = copies_at_each_move(run, lambda: write(run, "reform", NEW, "new"))
    assert len(copies) > len(OLD + NEW)
    for killed in [*copies, *copies_at_each_move(copies[-1], lambda: restore(copies[-1]))]:
        assert len(set(visible(killed).values())) <= 1
        restore(killed)
        assert visible(killed) == {name: before[name] for name in before if not name.startswith(".")}
        write(killed, "reform", NEW, "new")
        assert contents(killed) == contents(run)


def test_a_solution_that_a_kill_left_half_replaced_still_loads(tmp_path):
    run = shutil.copytree(FIRST / "grid" / "model-agg", tmp_path / "run")
    old, new = olgjax.load(run), olgjax.load(FIRST / "grid" / "model-agg_idio")
    for killed in copies_at_each_move(run, lambda: olgjax.save(new, run, overwrite=True)):
        assert olgjax.load(killed).summary() == old.summary()
    assert olgjax.load(run).summary() == new.summary()


@pytest.mark.parametrize("name", ["welfare.csv", "report.html"])
def test_a_file_that_windows_holds_open_costs_neither_result(name, run, monkeypatch):
    def refuse(source):
        if source == run / name:
            raise PermissionError(errno.EACCES, "The file is being used by another process", str(source))

    before = visible(run)
    before_each_move(monkeypatch, refuse)
    with pytest.raises(PermissionError, match="olgjax-set-aside"):
        write(run, "reform", NEW, "new")
    assert visible(run / "olgjax-set-aside") == dict.fromkeys(NEW, b"new")
    shutil.rmtree(run / "olgjax-set-aside")
    assert visible(run) == before


def test_a_lock_that_windows_removes_only_once_it_is_closed_is_removed(tmp_path, monkeypatch):
    acquired, unlink, held = locks._acquired, Path.unlink, []

    def unlink_unless_open(path, **options):
        if held[0].is_locked:
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        unlink(path, **options)

    monkeypatch.setattr(locks, "_acquired", lambda folder: held.append(acquired(folder)) or held[0])
    monkeypatch.setattr(Path, "unlink", unlink_unless_open)
    with claimed(tmp_path, [], overwrite=False):
        assert os.listdir(tmp_path)
    assert not os.listdir(tmp_path)


def test_a_full_disk_ends_a_simulation_with_a_message(tmp_path):
    pytest.importorskip("resource")
    out = shutil.copytree(FIRST / "simulation", tmp_path / "out")
    limited = "import resource as r, olgjax.cli.main as m; r.setrlimit(r.RLIMIT_FSIZE, (10**6, 10**6)); m.run()"
    arguments = ["simulate", f"run={FIRST / 'grid' / 'model-agg'}", "years=20000", f"out={out}", "overwrite=true"]
    done = subprocess.run([sys.executable, "-c", limited, *arguments], capture_output=True, text=True)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert f"The new files are not in {out}" in done.stderr.splitlines()[-1]
    assert contents(out) == contents(FIRST / "simulation")


@pytest.fixture(params=["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def without_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(getattr(errno, request.param), "No locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    monkeypatch.setattr(locks, "_LEASE_SECONDS", 1.0)


@pytest.mark.filterwarnings("ignore:Waiting")
def test_without_flock_a_live_run_is_respected_and_a_killed_one_is_not(without_flock, tmp_path, monkeypatch):
    live, killed = tmp_path / "live", tmp_path / "killed"
    with claimed(live, [], overwrite=False):
        shutil.copytree(live, killed)  # with a lease that nobody renews
        monkeypatch.setattr(socket, "gethostname", lambda: "another-node")
        with pytest.raises(olgjax.InputError, match="Another run"):
            write(live, "reform", NEW, "new")
    write(killed, "reform", NEW, "new")
    assert files_in(killed) == [".olgjax-files.json", *sorted(NEW)]
