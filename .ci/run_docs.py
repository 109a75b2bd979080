"""Run the code blocks of the README and docs/ against the installed wheel, with its named grids and budgets made small.

Each page runs in a folder of its own, top to bottom. It starts with a run saved as `baseline`, unless it trains its
own. A comment `<!-- not run: why -->` before a block leaves it out. Shell blocks run in bash, whose `olgjax` commands
are passed back to this process, so that they share its compiled code.
"""

import concurrent.futures
import contextlib
import functools
import importlib.metadata
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path
from typing import Any

BLOCK = re.compile(r"^(<!-- not run: .* -->\n)?```(bash|sh|python)\n((?:.*\n)*?)```$", re.MULTILINE)
SAMPLE_TABLE = "nationallifetables3yearuk.xlsx"  # a publisher's file, which we may not distribute
CHEAPER = [  # docs/analyses.md draws a report, and the examples in Python measure the grid's error
    ("report: true", "report: false"),
    ("grid_error: true", "grid_error: false"),
    ("most_trials: null", "most_trials: 7"),
]
TUTORIALS = ("sharing-risk", "pension-gap")
FORWARD = """set -euo pipefail
olgjax() { (IFS=$'\\t'; echo "$*") >&%d; read -r status <&%d; cat .printed; return "$status"; }
"""


def small_copy(folder: Path) -> None:
    installed = Path(str(importlib.metadata.distribution("olgjax").locate_file("olgjax")))
    conf = shutil.copytree(installed, folder / "olgjax") / "conf"
    for name in ("agg", "agg_idio", "medium"):
        (conf / "grid" / f"{name}.yaml").write_text("{age_steps: 30, wealth_points: 40, wealth_max: 55}")
    for path in (conf / f"{command}.yaml" for command in ("train", "reform", "impulse", "optimise", "transition")):
        path.write_text(functools.reduce(lambda text, pair: text.replace(*pair), CHEAPER, path.read_text()))
    draft = (conf / "accuracy" / "draft.yaml").read_text()
    (conf / "accuracy" / "standard.yaml").write_text(draft.replace("name: draft", "name: standard"))


def run_shell(code: str) -> None:
    from olgjax.cli.main import main

    (asked, asking), (answered, answering) = os.pipe(), os.pipe()
    script = FORWARD % (asking, answered) + code
    shell = subprocess.Popen(["bash", "-c", script], pass_fds=(asking, answered), stdout=subprocess.DEVNULL)
    os.close(asking)
    os.close(answered)
    with open(asked) as commands, open(answering, "w") as answers:
        for command in commands:
            with open(".printed", "w") as printed, contextlib.redirect_stdout(printed):
                status = main(command.removesuffix("\n").split("\t"))
            print(status, file=answers, flush=True)
    if shell.wait():
        raise RuntimeError(f"Exit status {shell.returncode} from:\n{code}")


@functools.cache
def baseline() -> Any:
    import olgjax

    return olgjax.solve(olgjax.economy("agg_idio"))


def run_blocks(blocks: list[tuple[str, str]]) -> None:
    import olgjax

    olgjax.tune_process()
    names: dict[str, Any] = {}
    if not any("out=baseline" in code for _, code in blocks):
        olgjax.save(baseline(), "baseline")
    for language, code in blocks:
        if SAMPLE_TABLE in code:
            shutil.copy(sample_tables()[0], SAMPLE_TABLE)
        exec(code, names) if language == "python" else run_shell(code)


def sample_tables() -> list[Path]:
    return list(Path(os.environ.get("OLGJAX_LIFE_TABLES", ".")).glob(f"*{SAMPLE_TABLE}"))


def run_page(page: Path, scratch: Path) -> bool:
    blocks = [
        (language, code)
        for left_out, language, code in BLOCK.findall(page.read_text())
        if not left_out and (SAMPLE_TABLE not in code or sample_tables())
    ]
    if not blocks:
        return True
    started, folder = time.perf_counter(), scratch / page.stem
    folder.mkdir()
    with contextlib.chdir(folder), open(".log", "w+") as log:
        try:
            with contextlib.redirect_stdout(log), contextlib.redirect_stderr(log):
                run_blocks(blocks)
        except Exception:
            log.seek(0)
            print(f"{page.name} FAILED\n{log.read()[-2000:]}{traceback.format_exc()}", flush=True)
            return False
    print(f"{page.name}: {len(blocks)} blocks in {time.perf_counter() - started:.0f} s", flush=True)
    return True


def main() -> None:
    root = Path(__file__).resolve().parent.parent
    pages = [Path(name).resolve() for name in sys.argv[1:]] or [root / "README.md", *sorted(root.glob("docs/*.md"))]
    pages.sort(key=lambda page: page.stem not in TUTORIALS)  # the longest first
    os.environ |= {"JAX_NUM_CPU_DEVICES": "1", "MPLBACKEND": "agg"}
    with tempfile.TemporaryDirectory() as scratch:
        small_copy(Path(scratch))
        sys.path.insert(0, scratch)
        os.environ["PYTHONPATH"] = scratch
        with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            sys.exit(not all(list(pool.map(functools.partial(run_page, scratch=Path(scratch)), pages))))


if __name__ == "__main__":
    main()
