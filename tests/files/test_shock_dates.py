"""A shock file's dates say how long each state lasts."""

import calendar

import numpy as np
import pytest

import olgjax
from olgjax.cli.config import composed
from olgjax.cli.inputs import shock_path
from olgjax.data.files.shocks import read_shocks
from olgjax.errors import InputError, OlgjaxWarning

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def write(tmp_path):
    def write(heading, dates, states):
        lines = [f"{date};{state}" for date, state in zip(dates, states, strict=True)]
        (tmp_path / "shocks.csv").write_text("\n".join([f"{heading};state", *lines]))
        return tmp_path / "shocks.csv"

    return write


@pytest.mark.parametrize(
    ("heading", "in_a_year", "date"),
    [
        ("time", 1, lambda year, _: year - 2030),
        ("time (years)", 4, lambda year, month: year + (month - 1) / 12),
        ("year", 1, lambda year, _: year),
        ("", 1, lambda year, _: year),
        ("period", 1, lambda year, _: year),
        ("month", 12, lambda year, month: 12 * (year - 2030) + month),
        ("quarter", 4, lambda year, month: 4 * (year - 2030) + month // 3),
        ("year;month", 12, lambda year, month: f"{year};{month}"),
        ("year;quarter", 4, lambda year, month: f"{year};Q{month // 3 + 1}"),
        ("when", 4, lambda year, month: f"{year}Q{month // 3 + 1}"),
        ("when", 4, lambda year, month: f"Q{month // 3 + 1} {year}"),
        ("TIME_PERIOD", 4, lambda year, month: f"{year}-Q{month // 3 + 1}"),
        ("when", 12, lambda year, month: f"{year}-{month:02}"),
        ("when", 12, lambda year, month: f"{year}M{month:02}"),
        ("date", 12, lambda year, month: f"{year}{month:02}"),
        ("when", 12, lambda year, month: f"{calendar.month_abbr[month]} {year}"),
        ("date", 4, lambda year, month: f"1 {calendar.month_abbr[month]} {year}"),
        ("years since 2030", 4, lambda year, month: f"{year - 2030 + (month - 1) / 12:.4f}"),
        ("date", 12, lambda year, month: f"{year}{month:02}01"),
        ("observation_date", 12, lambda year, month: f"{year}-{month:02}-01"),
        ("date", 12, lambda year, month: f"{year}-{month:02}-{calendar.monthrange(year, month)[1]}"),
        ("date", 1, lambda year, _: f"{year}-01-01T00:00:00"),
    ],
)
def test_twenty_years_with_a_slump_from_the_fifth_to_the_tenth(write, heading, in_a_year, date):
    rows = [(year, month) for year in range(2030, 2050) for month in range(1, 13, 12 // in_a_year)]
    path = write(heading, [date(*row) for row in rows], [int(2035 <= year < 2040) for year, _ in rows])
    assert read_shocks(path, states=2, step=2.5).tolist() == [0, 0, 1, 1, 0, 0, 0, 0]
    assert read_shocks(path, states=2, step=0.5).tolist() == [0] * 10 + [1] * 10 + [0] * 20


def test_a_state_holds_until_the_next_date(write):
    assert read_shocks(write("year", [2030, 2033, 2034], [0, 1, 2]), states=3, step=1).tolist() == [0, 0, 0, 1, 2]


@pytest.mark.parametrize("heading", ["step", "period", "draw"])
def test_rows_that_are_counted_are_age_steps(write, heading):
    assert read_shocks(write(heading, range(3), [0, 1, 0]), states=2, step=2.5).tolist() == [0, 1, 0]


@pytest.mark.parametrize("step", [2.5, 75 / 160, 75 / 113, 80 / 4800])
@pytest.mark.parametrize("digits", [3, 17])
def test_a_simulations_own_times_replay_exactly(write, step, digits):
    states = np.random.default_rng(0).integers(4, size=2000)
    path = write("time", np.round(step * np.arange(2000), digits), states)
    np.testing.assert_array_equal(read_shocks(path, states=4, step=step), states)


def test_lost_spells_are_counted(write):
    path = write("time", range(10), [0, 1, 0, 0, 0, 2, 2, 2, 1, 2])
    with pytest.warns(OlgjaxWarning, match="are lost, 2 in all"):
        assert read_shocks(path, states=3, step=5).tolist() == [0, 2]


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["01/02/2030", "01/03/2030"], "line 2.*no clear date"),
        (["2030-01", "2030-13"], "line 3.*no clear date"),
        (["2030-01", "soon"], "line 3.*'soon'"),
        (["2030-02", "2030-01"], "does not increase at line 3"),
        (["47484", "47515"], "line 2.*no clear date"),
        (["2030-01", ""], "line 3.*no clear date"),
        (["0", "NA"], "line 3.*no clear date"),
        (["0", "1e12"], "span"),
    ],
)
def test_unclear_dates_are_refused(write, dates, message):
    with pytest.raises(InputError, match=message):
        read_shocks(write("date", dates, [0, 1]), states=2, step=1)


@pytest.mark.parametrize("command", ["simulate", "grid_error"])
def test_the_commands_keys(write, command):
    path = write("year;slump", ["2030;1", "2031;0"], [0, 0])
    economy = olgjax.economy("agg")
    assert shock_path(composed(command, [f"shocks={path}", "column=slump"]), economy)["shocks"].tolist() == [1, 1, 0, 0]
    assert shock_path(composed(command, []), economy) == {}
    with pytest.raises(InputError, match="sheet= chooses within a file"):
        shock_path(composed(command, ["sheet=A"]), economy)
    for key in ("measure", "first_age"):
        with pytest.raises(InputError, match=f"Unknown key {key}"):
            composed(command, [f"shocks={path}", f"{key}=1"])


def test_a_jump_comes_at_the_end_of_the_step_in_which_its_row_ends(write):
    path = write("year;Jump", ["2030;", "2031;2", "2032;0", "2033;1"], [0, 0, 1, 1])
    jumps, states = np.divmod(read_shocks(path, states=2, step=0.5, jumps=2), 2)
    assert states.tolist() == [0, 0, 0, 0, 1, 1, 1, 1] and jumps.tolist() == [0, 0, 0, 2, 0, 0, 0, 1]
    assert (read_shocks(path, states=2, step=2, jumps=2) // 2).tolist() == [2, 1]
    with pytest.raises(InputError, match="two jumps fall within one age step"):
        read_shocks(path, states=2, step=4, jumps=2)
    with pytest.raises(InputError, match="holds 2; write 0, or the number of a jump from 1 to 1"):
        read_shocks(path, states=2, step=1, jumps=1)
    with pytest.warns(OlgjaxWarning, match="column of jumps is left out"):
        assert read_shocks(path, states=2, step=1).tolist() == [0, 0, 1, 1]
    with pytest.warns(OlgjaxWarning, match="so nothing jumps"):
        read_shocks(write("year;jump_size", ["2030;0", "2031;-0.35"], [0, 0]), states=2, step=1, jumps=1)
