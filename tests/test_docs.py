"""The manual names only code that exists, and its reference leaves out no public name."""

import pkgutil
import re
from pathlib import Path

import pytest
import yaml

import olgjax
from olgjax import engine

ROOT = Path(__file__).parent.parent
INNER_NAME = re.compile(r"`((?:analysis|cli|data|engine|numerics|olg|report|solver|storage)(?:\.\w+){2,})`")
PAPERS_EQUATIONS = 36


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", ["docs/model.md", "CONTRIBUTING.md"])
def test_the_code_that_a_page_names_exists(page):
    names = INNER_NAME.findall(text_of(page))
    assert names
    for name in names:
        pkgutil.resolve_name(f"olgjax.{name}")


def test_each_of_the_papers_equations_has_one_row_that_names_code():
    table = text_of("docs/model.md").split("## The paper's equations in the code")[1].split("\n## ")[0]
    numbers = []
    for row in re.findall(r"^\| .*", table, re.MULTILINE)[1:]:
        equations, _, code = row.strip("|").split("|")
        assert re.findall(r"`(.*?)`", code) == INNER_NAME.findall(code) != [], row
        for first, last in re.findall(r"\((\d+)\)(?:–\((\d+)\))?", equations):
            numbers += range(int(first), int(last or first) + 1)
    assert sorted(numbers) == list(range(1, PAPERS_EQUATIONS + 1))


@pytest.mark.parametrize(("module", "page"), [(olgjax, "olgjax.md"), (engine, "engine.md")])
def test_the_reference_has_every_public_name(module, page):
    listed = re.findall(rf"^::: {module.__name__}\.(\w+)$", text_of(f"docs/reference/{page}"), re.MULTILINE)
    assert sorted(listed) == sorted(module.__all__)


def test_the_citation_has_the_packages_version():
    assert f'\nversion = "{yaml.safe_load(text_of("CITATION.cff"))["version"]}"\n' in text_of("pyproject.toml")
