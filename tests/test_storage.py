import json

import numpy as np
import pytest

import olgjax
from olgjax.storage import folders


def test_a_saved_run_opens_whole(idio_solution, tmp_path):
    loaded = olgjax.load(olgjax.save(idio_solution, tmp_path / "run"))
    assert loaded.summary() == idio_solution.summary()
    assert loaded.economy.settings() == idio_solution.economy.settings()
    assert loaded.method == idio_solution.method
    assert olgjax.simulate(loaded, years=50).identical(olgjax.simulate(idio_solution, years=50))
    assert sorted(path.name for path in (tmp_path / "run").iterdir()) == [
        ".olgjax-files.json",
        "config.yaml",
        "history.csv",
        "solution.npz",
        "summary.json",
    ]


def test_a_network_is_saved_too(agg_solution, tmp_path):
    trainer = {
        "network": {"depth": 2},
        "phases": [{"kind": "descent", "steps": 16, "samples": 64, "learning_rate": 1e-4}],
    }
    start = olgjax.solve(agg_solution.economy, trainer=trainer, accuracy="draft", init=agg_solution)
    assert start.policy.operator._network is not None
    loaded = olgjax.load(olgjax.save(start, tmp_path))
    assert loaded.value(40, 3.0, 0, 2) == start.value(40, 3.0, 0, 2) != agg_solution.value(40, 3.0, 0, 2)


def test_a_finished_run_is_replaced_only_when_asked(agg_solution, idio_solution, tmp_path):
    olgjax.save(agg_solution, tmp_path)
    with folders.writing(tmp_path, "check") as stage:
        (stage / "accuracy.json").write_text("{}")
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(olgjax.InputError, match="overwrite"):
        olgjax.save(idio_solution, tmp_path)
    assert olgjax.load(tmp_path).economy.shape[3] == 1
    olgjax.save(idio_solution, tmp_path, overwrite=True)
    assert olgjax.load(tmp_path).economy.shape[3] == 2
    assert not (tmp_path / "accuracy.json").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_failed_write_leaves_the_old_run_finished(agg_solution, idio_solution, tmp_path, monkeypatch):
    def fill_the_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    olgjax.save(agg_solution, tmp_path)
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        olgjax.save(idio_solution, tmp_path, overwrite=True)
    assert olgjax.load(tmp_path).summary() == agg_solution.summary()
    with pytest.raises(olgjax.InputError, match="finished run"):
        olgjax.save(idio_solution, tmp_path)


def test_an_unfinished_folder_is_taken_up_and_a_busy_one_is_not(agg_solution, tmp_path):
    with pytest.raises(KeyboardInterrupt), folders.claimed(tmp_path, ["config.yaml"], overwrite=False):
        with folders.writing(tmp_path, "train", finished=False) as stage:
            (stage / "config.yaml").write_text("begun")
        with pytest.raises(olgjax.InputError, match="Another run"):
            olgjax.save(agg_solution, tmp_path)
        raise KeyboardInterrupt
    assert olgjax.load(olgjax.save(agg_solution, tmp_path)).converged


def test_damaged_foreign_and_newer_files_get_clear_errors(agg_solution, tmp_path):
    path = olgjax.save(agg_solution, tmp_path) / "solution.npz"
    whole, arrays = path.read_bytes(), dict(np.load(path))
    for content in (whole[: len(whole) // 2], b"", b"text"):
        path.write_bytes(content)
        with pytest.raises(olgjax.InputError, match="cut off, damaged or not an olgjax solution"):
            olgjax.load(tmp_path)
    np.savez(path, other=np.ones(3))
    with pytest.raises(olgjax.InputError, match="not an olgjax solution"):
        olgjax.load(tmp_path)
    manifest = json.loads(arrays["manifest"].tobytes()) | {"format_version": 99}
    np.savez(path, **arrays | {"manifest": np.frombuffer(json.dumps(manifest).encode(), np.uint8)})
    with pytest.raises(olgjax.InputError, match=r"version 99.*Upgrade"):
        olgjax.load(tmp_path)
    with pytest.raises(olgjax.InputError, match="does not exist"):
        olgjax.load(tmp_path / "nowhere")
