"""Programs that were written for a release still run. A new release adds its own files to tests/release."""

import ast
import collections
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import olgjax

RELEASE = Path(__file__).with_name("release")


def words(text):
    return set(re.findall(r"\w+", text))


def test_the_program_has_every_name_of_the_release():
    source = (RELEASE / "program_1.py").read_text(encoding="utf-8")
    used = collections.defaultdict(set)
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef):  # a method that olgjax calls
            used[f"{node.name}()"] |= {argument.arg for argument in node.args.args}
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            used[f"{node.func.attr}()"] |= {keyword.arg for keyword in node.keywords}
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "command":
            line = ast.unparse(node.args[0]).lstrip("f").strip("'\"")
            line = line.replace("{saved}", "model_file").replace("{method}", "accuracy trainer")
            used[f"command {line.split()[0]}"] |= words(line)
    lines = (RELEASE / "names_1.txt").read_text(encoding="utf-8").splitlines()
    wanted = dict(line.split(":") for line in lines if not line.startswith("#"))
    missing = {
        owner: words(names) - (used[owner] if owner.endswith("()") or owner.startswith("command") else words(source))
        for owner, names in wanted.items()
    }
    assert len(wanted) > 50 and not {owner: names for owner, names in missing.items() if names}


@pytest.mark.slow
def test_the_program_runs_untouched(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(Path(olgjax.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, RELEASE / "program_1.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0 and "ran to its end" in done.stdout, done.stderr[-3000:]
