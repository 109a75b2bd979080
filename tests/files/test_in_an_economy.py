"""Files as parts of an economy."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import olgjax
from olgjax.cli.main import main
from olgjax.numerics.precision import precision
from olgjax.olg.model import on_grid

SAMPLES = Path(__file__).parent / "samples"
LEVEL, GROWTH = 3e-5, 0.095


def alive(age):
    return np.exp(-LEVEL / GROWTH * np.expm1(GROWTH * age))


def gompertz_file(folder, ages=range(111)):
    (folder / "table.csv").write_text("age,qx\n" + "".join(f"{a},{1 - alive(a + 1) / alive(a)}\n" for a in ages))
    return {"life_table": {"path": folder / "table.csv"}}


def test_the_share_of_the_old_converges_to_the_closed_form(tmp_path):
    exact = quad(alive, 65, 95)[0] / quad(alive, 20, 95)[0]
    errors = []
    for steps in (75, 150, 300):
        economy = olgjax.economy(demography=gompertz_file(tmp_path), grid={"age_steps": steps, "wealth_points": 8})
        with precision("float64"):
            mass = np.asarray(on_grid(economy).population.mass)
        errors.append(mass[steps * 45 // 75 :].sum() / mass.sum() / exact - 1)
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), 2, rtol=0.1)
    # What remains is of second order in the table's own step, a year.
    assert abs(2 * errors[2] - errors[1]) < GROWTH**2 / 8


def test_a_files_rates_stand_in_the_middle_of_their_years(tmp_path):
    economy = olgjax.economy(demography=gompertz_file(tmp_path, range(20, 96)))
    table = economy.demography.life_table
    np.testing.assert_array_equal(table.ages, np.arange(20.5, 96))
    np.testing.assert_allclose(table.death_rates, LEVEL * np.exp(GROWTH * table.ages), rtol=GROWTH**2 / 20)
    assert olgjax.economy(**economy.settings()).settings() == economy.settings()


def test_the_papers_table_and_given_ages_stay_where_they_are():
    assert olgjax.economy().demography.life_table.ages.tolist() == list(range(111))
    given = {"ages": [20, 95], "death_rates": [0.001, 0.2]}
    assert olgjax.economy(demography={"life_table": given}).demography.life_table.ages.tolist() == [20, 95]


def test_the_keys_are_used_up_by_the_reading():
    table = {"path": SAMPLES / "bare_matrix_from_age_1.csv", "first_age": 1, "measure": "rate", "column": 2}
    wages = {"path": SAMPLES / "wages_without_ages.xlsx", "first_age": 20, "sheet": "Blatt"}
    settings = olgjax.economy(demography={"life_table": table}, income={"wage_profile": wages}).settings()
    table, wages = settings["demography"]["life_table"], settings["income"]["wage_profile"]
    assert list(table) == ["ages", "death_rates", "source"]
    assert list(wages) == ["ages", "wages", "coefficients"]
    assert (table["ages"][19], table["death_rates"][19]) == (20.5, 1.6977842693e-04)
    assert (wages["ages"][1], wages["wages"][1]) == (21, pytest.approx(1.0196))


def test_refusals_give_the_whole_key():
    with pytest.raises(olgjax.InputError, match=r"model\.demography\.life_table\.measure="):
        olgjax.economy(demography={"life_table": {"path": SAMPLES / "note_above_unnamed_q.csv"}})
    with pytest.raises(olgjax.InputError, match=r"model\.income\.wage_profile\.first_age chooses within a file"):
        olgjax.economy(income={"wage_profile": {"first_age": 0}})


def test_the_command_takes_the_keys(capsys):
    path = f"path={SAMPLES / 'ages_by_years_title_only.xlsx'}"
    assert main(["life_table", path, "sheet=F", "column=2031"]) == 2
    assert main(["life_table", path, "sheet=F", "column=2031", "measure=probability"]) == 0
    assert "65,0.00967" in capsys.readouterr().out.splitlines()
