"""Imports point one way, as the map in CONTRIBUTING.md says."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "olgjax").rglob("*.py")}


def imported_by(path):
    """Wherever in the file the import stands."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                options = (f"{node.module}.{alias.name}", node.module, f"{node.module}.__init__")
                names.add(next((name for name in options if name in FILES), None))
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    return names & FILES.keys()


IMPORTS = {name: imported_by(path) for name, path in FILES.items()}


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(FILES)


def test_a_folder_imports_only_from_those_above_it_in_the_map():
    folders = re.findall(r"^\| `(\w+)/` \|", (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert set(folders) == {name.split(".")[1] for name in FILES if name.count(".") > 1}
    rank = {name: folders.index(name.split(".")[1]) for name in FILES if name.count(".") > 1}
    assert not [(name, other) for name in rank for other in IMPORTS[name] if rank.get(other, 0) > rank[name]]
