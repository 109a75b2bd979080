"""Files laid out as real publishers' are, with invented words and numbers."""

import csv
from pathlib import Path

import numpy as np
import pytest

from olgjax.data.files.mortality import read_life_table
from olgjax.data.files.shocks import read_shocks
from olgjax.data.files.wages import read_wage_profile
from olgjax.errors import InputError, OlgjaxWarning

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = Path(__file__).parent / "samples"
EXPECTED = list(csv.DictReader((SAMPLES / "expected.csv").read_text().splitlines()))
KEYS = {
    "note_above_unnamed_q.csv": {"measure": "probability"},
    "long_year_age_value.csv": {"measure": "rate"},
    "bare_matrix_from_age_1.csv": {"first_age": 1, "measure": "rate", "column": 1},
    "abbreviated_headings.csv": {"measure": "probability", "column": "Men Mort. Rate"},
    "dutch_sex_columns.csv": {"measure": "probability"},
    "ages_by_years_title_only.xlsx": {"measure": "probability"},
}


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"])
def test_life_tables_are_read_and_each_refusal_names_the_missing_key(row):
    path, keys = SAMPLES / row["file"], KEYS.get(row["file"], {})
    table = read_life_table(path, year=row["year"], sex=row["sex"], **keys)
    ages = np.array([20, 65, 90])
    expected = [float(row[f"q{age}"]) for age in ages]
    np.testing.assert_allclose(table.death_probabilities[ages - table.ages[0]], expected, rtol=1e-6)
    for missing in keys:
        with pytest.raises(InputError, match=f" {missing}="):
            read_life_table(path, year=row["year"], sex=row["sex"], **{**keys, missing: None})


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("dutch_sex_columns.csv", {"column": "Vrouwen", "year": 2031}),
        ("dutch_sex_columns.csv", {"column": 4, "year": 2031}),
        ("ages_by_years_title_only.xlsx", {"sheet": "f", "column": 2031}),
    ],
)
def test_a_column_and_a_sheet_stand_in_for_a_sex_and_a_year(name, keys):
    assert read_life_table(SAMPLES / name, measure="probability", **keys).death_probabilities[65] == 0.00967


def test_an_open_group_in_portuguese_is_kept():
    assert read_life_table(SAMPLES / "open_group_ou_mais.xlsx").open_age == 80


def test_wages_saved_by_windows():
    found = read_wage_profile(SAMPLES / "wages_windows.csv")
    np.testing.assert_array_equal(found, [[30, 40, 50, 60], [21000, 44000, 41000, 38000]])


def test_x_is_a_missing_wage():
    with pytest.warns(OlgjaxWarning, match="left out age 17"):
        found = read_wage_profile(SAMPLES / "wages_missing_x.csv")
    np.testing.assert_array_equal(found, [[20, 30, 40, 50, 60], [1000, 2000, 2500, 2400, 1900]])


def test_wages_among_percentiles():
    path = SAMPLES / "wages_groups_and_percentiles.xlsx"
    with pytest.raises(InputError, match=r"'Median', 'Mean'.* column="):
        read_wage_profile(path)
    with pytest.warns(OlgjaxWarning, match="left out age 17"):
        found = read_wage_profile(path, column="Mean")
    np.testing.assert_array_equal(found, [[20, 26, 35, 45, 55, 65], [1200, 2160, 2760, 3000, 2880, 2280]])


def test_wages_without_ages():
    with pytest.raises(InputError, match="first_age="):
        read_wage_profile(SAMPLES / "wages_without_ages.xlsx")
    ages, wages = read_wage_profile(SAMPLES / "wages_without_ages.xlsx", first_age=21)
    np.testing.assert_array_equal(ages, np.arange(21, 66))
    np.testing.assert_allclose(wages, 1 + 0.02 * np.arange(45) - 0.0004 * np.arange(45) ** 2)


def test_a_monthly_flag():
    """Of its 48 months, the 15th to the 22nd are a slump."""
    path = SAMPLES / "monthly_slump_flag.csv"
    with pytest.raises(InputError, match="column="):
        read_shocks(path, states=2, step=0.5)
    assert read_shocks(path, states=2, step=0.5, column="slump").tolist() == [0, 0, 1, 1, 0, 0, 0, 0]
    with pytest.warns(OlgjaxWarning, match="shorter than an age step of 2.5 years are lost, 1 in all"):
        assert read_shocks(path, states=2, step=2.5, column="SLUMP").tolist() == [0, 0]
