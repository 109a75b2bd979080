import numpy as np
import openpyxl
import pytest

from olgjax.data.files.shocks import read_shocks
from olgjax.data.files.wages import read_wage_profile
from olgjax.errors import InputError, OlgjaxWarning

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "input.csv").write_text(text, encoding="utf-8")
        return tmp_path / "input.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "state\n0\n3\n1\n",
        "0\n3\n1",
        '\ufeff"State"\r\n0.0\r\n3.0\r\n1.0\r\n\r\n',
        "time,state,capital\n0.0,0,3.5\n0.5,3,3.6\n1.0,1,3.7\n",
        "A recession in 2030\n\ntime;STATE\n0,0;0\n0,5;3\n# recovery\n1,0;1\n;\nSource: my own guess\n",
        ",state\n0,0\n1,3\n2,1\n",
        "state,0,3,1\n",
    ],
)
def test_shock_paths(file, text):
    path = read_shocks(file(text), states=4)
    assert path.tolist() == [0, 3, 1]
    assert path.dtype.kind == "i"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("state\n1\n4\n2\n", "line 3.*from 0 to 3.*counted from 1"),
        ("state\n0\n1.5\n", "line 3.*whole numbers"),
        ("state\n0\n1,5\n", "line 3 has more cells"),
        ("state\n0\n-1\n", "line 3.*holds -1"),
        ("state\n0\n1\nboom\n", "line 4.*'boom'"),
        ("state\nn/a\n1\n", "line 2.*no state"),
        ("state\n#DIV/0!\n1\n", "line 2.*DIV"),
        ("time,state\n0,0\n1,\n", "line 3.*no state"),
        ("time,state\n1,0\n0,1\n", "does not increase at line 3"),
        ("state,state\n0,1\n", "several columns"),
        ("state\n", "no rows"),
        ("time,regime\n0,1\n", "no column headed 'state'"),
    ],
)
def test_bad_shock_paths(file, text, message):
    with pytest.raises(InputError, match=message):
        read_shocks(file(text), states=4)


@pytest.mark.parametrize(
    "text",
    [
        "age,wage\n25,950\n35,1200\n45,1450\n",
        "25 950\n35 1200\n45 1450\n",
        "Lohn nach Alter, 2020\n\nAlter;Anzahl;Lohn\n45;7;1.450\n25;8;950\n35;9;1.200\nInsgesamt;24;1.190\n",
        'Age group,Mean earnings\n20-29,$950.00\n30-39,"$1,200.00"\n40 and over,"$1,450.00"\nSource: a survey\n',
        "âge\t25\t35\t45\nsalaire\t950,0\t1 200,0\t1 450,0\n",
    ],
)
def test_wage_profiles(file, text):
    np.testing.assert_array_equal(read_wage_profile(file(text)), [[25, 35, 45], [950, 1200, 1450]])


def test_a_workbook_keeps_three_decimals_and_fractional_ages(tmp_path):
    book = openpyxl.Workbook()
    for row in [["age", "wage"], [20.5, 1.125], [40, 2], [66.3, 1.875]]:
        book.active.append(row)
    book.save(tmp_path / "wages.xlsx")
    np.testing.assert_array_equal(read_wage_profile(tmp_path / "wages.xlsx"), [[20.5, 40, 66.3], [1.125, 2, 1.875]])


def test_an_empty_line_among_states_is_announced(file):
    with pytest.warns(OlgjaxWarning, match="line 3 is empty"):
        assert read_shocks(file("state\n0\n\n1\n"), states=2).tolist() == [0, 1]


def test_doubts_about_wages_are_announced(file):
    with pytest.warns(OlgjaxWarning, match="left out age 30"):
        assert read_wage_profile(file("age,wage\n20,1\n30,\n40,2\n"))[0].tolist() == [20, 40]
    with pytest.warns(OlgjaxWarning, match="21,000 is read as 21000"):
        read_wage_profile(file('age,wage\n20,"21,000"\n30,"35,500"\n'))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,men,women\n20,1,2\n30,2,3\n", "'men', 'women'"),
        ("age,wage\n20,1\n20,2\n30,2\n", "age 20 has several wages"),
        ("age,wage\n20,1\n30,-2\n", "line 3.*not negative"),
        ("age,wage\n20,1\nthirty,2\n40,2\n", "line 3.*'thirty'"),
        ("age,wage\n20,1\n1990,2\n", "line 3.*no age"),
        ("age,log_wage\n20,1\n30,2\n", "logarithms"),
        ("age,wage\n20,1\n", "fewer than two"),
        ("age,wage\n20,0\n30,0\n", "positive"),
        ("year,wage\n2020,1\n2021,2\n", "no column headed 'age'"),
    ],
)
def test_bad_wage_profiles(file, text, message):
    with pytest.raises(InputError, match=message):
        read_wage_profile(file(text))
