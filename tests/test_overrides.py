"""What users type, on the command line and in a model file, is read as they meant it or refused by name."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

import olgjax
from olgjax.cli import usage
from olgjax.cli.config import composed
from olgjax.cli.main import main
from olgjax.cli.overrides import parsed, swept_values
from olgjax.data import presets

AGE = "model.pension.retirement_age"
LONG = "1" * 400


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def from_file(text):
    with open("mine.yaml", "w", encoding="utf-8") as file:
        file.write(text)
    return composed("steady", ["model_file=mine.yaml"])["model"]


@pytest.mark.parametrize(("typed", "meant"), [("067", 67), ("068", 68), ("067.5", 67.5), ("6.7e1", 67), ("67e0", 67)])
def test_numbers_are_decimal(typed, meant):
    assert from_file(f"model: {{pension: {{retirement_age: {typed}}}}}")["pension"]["retirement_age"] == meant
    assert composed("steady", [f"{AGE}={typed}"])["model"]["pension"]["retirement_age"] == meant
    assert parsed("model.income.levels", f"[1,{typed}]") == [1, meant]


@pytest.mark.parametrize("text", ["NO", "on", "1:30", "007", "2.10", "2019-01-01", "true", "männlich"])
def test_labels_in_a_model_file_stay_text(text):
    model = from_file(f"model:\n  demography:\n    life_table:\n      source: {text}\n")
    assert model["demography"]["life_table"]["source"] == text


def test_a_model_file_may_share_sections():
    model = from_file("model:\n  income: {ar1: &a {persistence: 0.9, states: 3}}\n  shocks: {ar1: {<<: *a, states: 2}}")
    assert model["shocks"]["ar1"] == {"persistence": 0.9, "variance": None, "states": 2}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("{pension: {retirement_age: 1:05}}", "but is '1:05'"),
        ("{pension: {defined_benefit: no}}", "but is 'no'"),
        ("{pension: {retirement_age: 2019-01-01}}", "but is '2019-01-01'"),
        ("{pension: {retirement_age: 60, retirement_age: 67}}", 'duplicate key "retirement_age"'),
        ("{1: 2}", "Unknown key model.1"),
        ("{pension: {null: 2}}", "Unknown key model.pension.null"),
        ("{[1, 2]: 2}", "not valid YAML"),
        ("&loop {pension: *loop}", "not valid YAML"),
        ("{income: {levels: [1, 2], switching_rates: [[-1, 1], [1]]}}", "2 rows of 2 rates"),
        ("{income: {levels: [1, [2]]}}", "levels[1] must be"),
        pytest.param(f"{{pension: {{retirement_age: {LONG}}}}}", "must be a finite number", id="400 digits"),
        pytest.param(f"{{pension: {{retirement_age: {LONG * 20}}}}}", "not valid YAML", id="8000 digits"),
    ],
)
def test_a_bad_model_file_gets_one_message(model, message, tmp_path, capsys):
    (tmp_path / "mine.yaml").write_text(f"model: {model}")
    assert main(["steady", "model_file=mine.yaml", "grid.age_steps=30"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("model_file=~nobody-has-this-name", "Cannot read model_file ~nobody-has-this-name"),
        (f"{AGE}=1:05", "but is '1:05'"),
        ("overwrite=no", "must be true or false"),
        pytest.param(f"{AGE}={LONG}", "must be a finite number", id="400 digits"),
        pytest.param(f"{AGE}={LONG * 20}", "Cannot read the value", id="8000 digits"),
        pytest.param(f"out={LONG}", "too long", id="long path"),
    ],
)
def test_a_bad_setting_gets_one_message(setting, message, capsys):
    assert main(["steady", "grid=small", setting]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_key_that_is_given_twice_is_pointed_out():
    with pytest.warns(olgjax.OlgjaxWarning, match="more than once. The last counts: 67"):
        assert composed("steady", [f"{AGE}=60", f"+{AGE}=67"])["model"]["pension"]["retirement_age"] == 67


TEXTS = ["m.e.(qx)", "2017-2019", "Côte d'Ivoire", "Table 1", "männlich", "男", "007", "2.10", "[a]", "50%25", "a=b, c"]


@pytest.mark.parametrize("key", ["title", "sex", "column", "model.income.wage_profile.sheet", "change.a.b.region"])
def test_labels_need_no_inner_quotes(key):
    assert [parsed(key, text) for text in TEXTS] == TEXTS
    assert [parsed(key, text) for text in ("null", "'null'", r"a\ b", '"ä, b"')] == [None, "null", "a b", "ä, b"]


def test_letters_of_any_script_pass_inside_any_value():
    assert parsed("year", "2017–2019") == "2017–2019"
    assert parsed("results", "[größe,5%41]") == ["größe", "5%41"]
    assert parsed("model.demography.life_table", "{path:007,sex:männlich}") == {"path": "007", "sex": "männlich"}
    assert composed("life_table", ["sex=männlich"])["sex"] == "männlich"


@pytest.mark.parametrize(
    "names", [[r"C:\My runs\a", r"D:\b (2)"], ["~/a", "~/b"], ["0.10", "0.20"], ["männlich", "女"], [r"a\${b}", "it's"]]
)
def test_a_grid_over_paths_keeps_them_as_typed(names):
    swept = swept_values("run", ",".join(names), 10)
    assert [composed("simulate", [f"run={text}"])["run"] for text in swept] == names


@pytest.mark.parametrize(
    ("key", "value", "meant"),
    [
        ("run", "'a, b',c", ["a, b", "c"]),
        ("run", "range(1,3)", ["1", "2"]),
        ("run", "choice(a b,c:d)", ["a b", "c:d"]),
        ("run", "one, whole", ["one, whole"]),
        ("region", "Côte d'Ivoire, 'Korea, Republic of'", ["Côte d'Ivoire", "Korea, Republic of"]),
        ("column", "m.e.(qx)", ["m.e.(qx)"]),
        ("year", "2017–2019,2020", ["2017–2019", 2020]),
    ],
)
def test_sweeps_over_text(key, value, meant):
    os.mkdir("one, whole")
    assert [parsed(key, text) for text in swept_values(key, value, 10)] == meant


def test_help_can_be_piped_in_a_windows_code_page():
    command = [sys.executable, "-m", "olgjax", "train", "--help"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (done.returncode, done.stderr) == (0, b"")
    assert "wealth_points" in done.stdout.decode("cp1252")


@pytest.mark.skipif(shutil.which("zsh") is None, reason="zsh is not installed")
def test_examples_survive_zsh():
    helps = "\n".join([usage.overview(), *map(usage.command_help, usage.COMMANDS)])
    examples = re.findall(r"Example: (.*)", helps) + re.findall(r'as in ("?[\w.+]+=\S*[^\s.;,])', helps)
    for page in (presets.CONF.parent / "docs").glob("*.md"):
        for block in re.findall(r"```bash\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
            examples += re.findall(r"^olgjax [^#>|&;$\n]*", block.replace("\\\n", " "), re.MULTILINE)
    assert len(examples) > len(usage.COMMANDS)
    for example in examples:
        done = subprocess.run(["zsh", "-fc", f"print -rl -- {example}"], capture_output=True, text=True)
        assert done.stdout.splitlines() == shlex.split(example), done.stderr
