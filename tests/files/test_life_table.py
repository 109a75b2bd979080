"""What a life table holds, how it is extended, and what is refused."""

import csv
import os
import subprocess
import sys
import zipfile
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from olgjax.data.files import sheets
from olgjax.data.files.mortality import read_life_table
from olgjax.errors import InputError, OlgjaxWarning

pytestmark = pytest.mark.filterwarnings("error")

BUNDLED = Path(str(files("olgjax.data") / "bundled" / "us_2015_mortality_hmd.csv"))


def gompertz(ages):
    return 3e-5 * np.exp(0.09 * np.asarray(ages))


def write(folder, heading="age,mx", ages=range(91), changes=None):
    lines = {age: f"{age},{gompertz(age)}" for age in ages} | (changes or {})
    (folder / "table.csv").write_text("\n".join([heading, *lines.values()]))
    return folder / "table.csv"


def test_bundled_rates_are_as_printed():
    ages, rates = np.loadtxt(BUNDLED, delimiter=",", skiprows=1).T
    table = read_life_table(BUNDLED)
    np.testing.assert_array_equal(table.ages, ages)
    np.testing.assert_array_equal(table.death_rates, rates)
    np.testing.assert_allclose(table.death_probabilities, 1 - np.exp(-rates))
    assert table.covering(20, 110) is table


def test_probabilities_are_as_printed(tmp_path):
    table = read_life_table(write(tmp_path, "age,death_probability"))
    np.testing.assert_array_equal(table.death_probabilities, [gompertz(age) for age in range(91)])
    np.testing.assert_allclose(table.death_rates, -np.log(1 - table.death_probabilities))


def test_life_expectancy_at_a_constant_rate(tmp_path):
    path = write(tmp_path, changes={age: f"{age},0.025" for age in range(91)})
    assert "life expectancy at age 0: 40.0 years" in read_life_table(path).description


def test_extension_continues_a_gompertz_law_up_to_its_cap(tmp_path):
    with pytest.warns(OlgjaxWarning, match="ends at age 90 and is extended to 121"):
        table = read_life_table(write(tmp_path)).covering(20.5, 120.2)
    np.testing.assert_array_equal(table.ages, np.arange(122))
    np.testing.assert_allclose(table.death_rates, np.minimum(gompertz(table.ages), 1))
    np.testing.assert_allclose(table.death_probabilities, 1 - np.exp(-table.death_rates))


def test_an_open_group_keeps_its_rate(tmp_path):
    table = read_life_table(write(tmp_path, changes={90: "90+,0.25"}))
    with pytest.warns(OlgjaxWarning, match=r"open group 90\+"):
        np.testing.assert_array_equal(table.covering(20, 115).death_rates[90:], np.full(26, 0.25))


def test_certain_death_at_the_last_age_gives_no_infinite_rate(tmp_path):
    table = read_life_table(write(tmp_path, "age,qx", changes={90: "90,1"}))
    assert table.ages[-1] == 89
    assert np.isfinite(table.death_rates).all()


def test_a_table_that_starts_too_late(tmp_path):
    with pytest.raises(InputError, match="starts at age 21"):
        read_life_table(write(tmp_path, ages=range(21, 91))).covering(20.5, 80)


def test_missing_values_are_interpolated_with_a_warning(tmp_path):
    with pytest.warns(OlgjaxWarning, match="no value at age 40, 41, 60"):
        table = read_life_table(write(tmp_path, changes={40: "40,NA", 41: "41,", 60: "", 90: "90,."}))
    np.testing.assert_allclose(table.death_rates, gompertz(range(90)))


def test_a_choice_that_the_file_cannot_confirm(tmp_path):
    with pytest.warns(OlgjaxWarning, match="does not state its sex"):
        read_life_table(write(tmp_path), sex="male")
    with pytest.raises(InputError, match=r"no table for year=2019\. It has: 2015"):
        read_life_table(write(tmp_path, "Life table 2015\nage,mx"), year=2019)


@pytest.mark.parametrize(
    ("heading", "changes", "message"),
    [
        ("age,qx", {50: "50,0.0o3"}, "line 52, column 2 holds '0.0o3'"),
        ("age,qx", {50: "50,-0.003"}, "line 52.*negative"),
        ("age,qx", {50: "50,3.1"}, "line 52.*above 1"),
        ("age,qx", {50: "50,0,003"}, "line 52 has more cells"),
        ("age,qx", {50: "49,0.003"}, "age 49 has two values"),
        ("age,qx", {20: '20,"0.003'}, "line 22 opens a quotation"),
        ("age,qx", dict.fromkeys(range(30, 50), ""), "no values from age 30 to 49"),
        ("age,lx", {}, "more survivors"),
        ("age,height", {}, "found: 'height'"),
    ],
)
def test_flaws_are_named(tmp_path, heading, changes, message):
    with pytest.raises(InputError, match=message):
        read_life_table(write(tmp_path, heading, changes=changes))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"Dear reader,\nthere is no table.\n", "no column or row of whole ages"),
        (b"<!DOCTYPE html><html></html>", "HTML"),
        (b"\xd0\xcf\x11\xe0rest", "old xls"),
        (b"PK\x03\x04cut short", "damaged"),
        (bytes(range(256)), "neither text"),
    ],
)
def test_other_files_are_named(tmp_path, content, message):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_life_table(tmp_path / "file")


def test_paths_that_are_no_files(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: there is no such file"):
        read_life_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_life_table(tmp_path)


def test_size_limits(tmp_path):
    (tmp_path / "big.csv").write_bytes(b"0" * (sheets.MAX_FILE_BYTES + 1))
    (tmp_path / "many.csv").write_bytes(b"1,2\n" * (sheets.MAX_CELLS // 2 + 1))
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", b" " * (sheets.MAX_UNPACKED_BYTES + 1))
    for name, message in {"big.csv": "20 MB", "many.csv": "2,000,000 cells", "packed.xlsx": "unpacks.*50 MB"}.items():
        with pytest.raises(InputError, match=message):
            read_life_table(tmp_path / name)


def test_the_readers_import_nothing_heavy():
    code = "import sys, olgjax.data.files; sys.exit(bool({'jax', 'pandas', 'openpyxl'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.skipif("OLGJAX_LIFE_TABLES" not in os.environ, reason="OLGJAX_LIFE_TABLES names no folder of samples")
def test_publishers_samples():
    folder = Path(os.environ["OLGJAX_LIFE_TABLES"])
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert rows
    for row in rows:
        table = read_life_table(folder / row["file"], year=row["year"] or None, sex=row["sex"] or None)
        expected = [float(row[f"q{age}"]) for age in (20, 65, 90)]
        np.testing.assert_allclose(table.death_probabilities[[20, 65, 90]], expected, rtol=1e-6, err_msg=str(row))
