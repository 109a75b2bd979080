import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

import olgjax
from olgjax.data import checks, presets

BAD_ECONOMIES = [
    ({"preferences": {"risk_aversoin": 2}}, "model.preferences.risk_aversoin. Did you mean risk_aversion"),
    ({"pensions": {}}, "model.pensions. Did you mean pension"),
    ({"pension": 0.14}, "model.pension must be a section"),
    ({"preferences": {"risk_aversion": float("nan")}}, "risk_aversion must be a finite number"),
    ({"preferences": {"discount_rate": float("inf")}}, "discount_rate must be a finite number"),
    ({"preferences": {"discount_rate": "0.02"}}, "discount_rate must be a finite number"),
    ({"preferences": {"bequest_strength": -7.4}}, "bequest_strength must be .* at least 0.*φ1"),
    ({"pension": {"contribution_rate": 12}}, "contribution_rate must be .* at most 0.9"),
    ({"pension": {"retirement_age": 99}}, "retirement_age .* must lie"),
    ({"pension": {"contribution_rate": 0, "income_floor": 0}}, "nothing to eat"),
    ({"income": {"levels": [1, 2]}}, "income.switching_rates must have 2 rows"),
    ({"income": {"levels": [1, 2], "switching_rates": [[0.9, 0.1], [0.1, 0.9]]}}, "Row 0 .* sums to 1.* to -0.1"),
    ({"income": {"levels": [1, 2], "switching_rates": [[1, -1], [1, -1]]}}, "negative rate"),
    ({"income": {"levels": [1, 2], "switching_rates": [[0, 0], [0, 0]]}}, "never reach each other"),
    ({"income": {"levels": [1, 2], "switching_rates": np.float32([[0.9, 0.1], [0.1, 0.9]])}}, "not probabilities"),
    ({"income": {"levels": [1, 2], "switching_rates": [[-0.3333, 1 / 3], [1, -1]]}}, "Row 0 .* sums to 3.3"),
    ({"income": {"levels": [1, 2], "switching_rates": [np.ones(2), np.ones(1)]}}, "must have 2 rows of 2"),
    ({"income": {"levels": [1, [2, 3]]}}, r"levels\[1\] must be"),
    ({"income": {"labour_scale": 10**400}}, "labour_scale must be a finite number"),
    ({"income": {"labour_scale": 10**5000}}, "too long to show"),
    ({"income": {"levels": [0]}}, r"levels\[0\] must be .* above 0"),
    ({"income": {"ar1": {"persistence": 0.9}}}, "Give all of"),
    ({"income": {"wage_profile": {"coefficients": [1, -0.02]}}}, "not positive at age"),
    ({"shocks": {"depreciation": [0.1]}}, "depreciation has 1 entries"),
    ({"demography": {"life_table": {"year": 2015}}}, "Name it with"),
    ({"demography": {"parent_age": {"density": [0, 0, 0, 0]}}}, "density is zero"),
    ({"grid": {"wealth_points": 10**6}}, "grid.wealth_points must be a whole number from 8 to 5,000"),
    ({"grid": {"age_steps": 30.5}}, "grid.age_steps must be a whole number"),
    ({"grid": {"age_steps": 10}}, "Use at least 15"),
]
BAD_METHODS = [
    ({"trainer": "adamm"}, "Did you mean adam"),
    ({"accuracy": {"sample": 64}}, "accuracy.sample. Did you mean samples"),
    ({"trainer": {"phases": [{"kind": "sweep", "steps": 3}]}}, r"trainer.phases\[0\].steps"),
    ({"trainer": {"phases": [{"kind": "descent", "steps": 0}]}}, "nothing to do"),
    ({"tolerance": 0}, "tolerance must be"),
    ({"seed": -1}, "seed must be"),
    ({"init": "baseline"}, "init must be a solution"),
]


@pytest.mark.parametrize(("changes", "message"), BAD_ECONOMIES)
def test_bad_economies_are_refused_by_key(changes, message):
    with pytest.raises(olgjax.InputError, match=message):
        olgjax.economy("agg", **changes)


@pytest.mark.parametrize(("options", "message"), BAD_METHODS)
def test_bad_methods_are_refused_by_key(options, message):
    with pytest.raises(olgjax.InputError, match=message):
        olgjax.solve(olgjax.economy("agg"), **options)


def test_a_grid_too_big_for_memory_is_refused():
    economy = olgjax.economy("agg_idio", grid={"age_steps": 4800, "wealth_points": 5000})
    with pytest.raises(olgjax.InputError, match=r"GB of memory.*grid\.age_steps"):
        olgjax.solve(economy, accuracy={"features": 2000})


@pytest.mark.parametrize("name", presets.names("model"))
def test_settings_rebuild_the_economy(name):
    settings = olgjax.economy(name).settings()
    assert olgjax.economy(**settings).settings() == settings
    assert (settings["shocks"]["switching_rates"][1][2:3] == [0.1]) == name.endswith("printed")


@pytest.mark.parametrize("states", [3, 7, 64])
@pytest.mark.parametrize(
    "form", [np.asarray, jnp.asarray, lambda rates: [[float(str(x)) for x in row] for row in rates]]
)
def test_rates_in_float32_get_an_exact_diagonal(states, form):
    rates = np.random.default_rng(states).random((states, states), np.float32) * (1 - np.eye(states, dtype=np.float32))
    rates -= np.diag(rates.sum(axis=1))
    economy = olgjax.economy(income={"levels": [1] * states, "switching_rates": form(rates)})
    found = economy.income.switching_rates
    assert np.abs(found.sum(axis=1)).max() < states**2 * np.finfo(float).eps
    np.testing.assert_allclose(found, rates, rtol=states * np.finfo(np.float32).eps)
    assert olgjax.economy(**economy.settings()).settings() == economy.settings()


def test_rates_in_float64_stay_as_they_are():
    rates = [[-0.3, 0.1, 0.2], [0.1, -0.3, 0.2], [0.1, 0.2, -0.3]]  # 0.1 + 0.2 is not quite 0.3
    income = olgjax.economy(income={"levels": [1, 2, 3], "switching_rates": rates}).income
    assert income.switching_rates.tolist() == rates


def test_progress_is_nothing_or_a_function():
    assert checks.progress("progress", print) is print
    assert checks.progress("progress", None)("a line") is None
    with pytest.raises(olgjax.InputError, match=r"but is True.*progress=print"):
        checks.progress("progress", True)


@pytest.mark.parametrize("states", [2, 5, 9])
def test_an_ar1_keeps_its_variance_and_persistence(states):
    income = olgjax.economy(income={"ar1": {"persistence": 0.9, "variance": 0.02, "states": states}}).income
    year = scipy.linalg.expm(income.switching_rates)
    shares = np.linalg.matrix_power(year, 2000)[0]
    logs = np.log(income.levels) - shares @ np.log(income.levels)
    assert shares @ income.levels == pytest.approx(1)
    assert shares @ logs**2 == pytest.approx(0.02 / (1 - 0.9**2))
    assert year @ logs == pytest.approx(0.9 * logs)


def test_wage_profiles_from_a_file_and_from_coefficients_agree(tmp_path):
    (tmp_path / "wages.csv").write_text("age,wage\n" + "".join(f"{age},{3 + 0.1 * age}\n" for age in range(20, 66)))
    profiles = [{"path": tmp_path / "wages.csv"}, {"coefficients": [6, 0.2]}]
    found = [olgjax.steady_state(olgjax.economy(grid="small", income={"wage_profile": each})) for each in profiles]
    assert found[0].capital == pytest.approx(found[1].capital, rel=1e-7)


def test_a_new_table_replaces_the_old_one_and_its_label():
    economy = olgjax.economy(income={"wage_profile": {"ages": [20, 65], "wages": [1, 2]}})
    assert economy.replace(income={"wage_profile": {"coefficients": [1]}}).income.wage_profile.wages is None
    halved = economy.replace(demography={"life_table": {"death_rates": economy.demography.life_table.death_rates / 2}})
    assert halved.demography.life_table.source is None
    assert halved.demography.life_table.death_rates[65] == pytest.approx(0.01263 / 2)


def test_help_and_import_leave_jax_alone():
    script = "import sys, olgjax.cli.main as m; m.main(['train', '--help']); sys.exit('jax' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0
    assert "risk_aversion" in done.stdout


def test_every_public_name_loads_and_hides_no_module():
    modules = {path.stem for path in presets._PACKAGE.iterdir()}
    assert all(callable(getattr(olgjax, name)) for name in olgjax.__all__)
    assert not modules & set(olgjax.__all__)
