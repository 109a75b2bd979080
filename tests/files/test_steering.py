"""The keys that choose within a file, and the readings that must never go wrong in silence."""

import zipfile

import numpy as np
import openpyxl
import pytest

from olgjax.data.files.mortality import read_life_table
from olgjax.data.files.shocks import read_shocks
from olgjax.data.files.wages import read_wage_profile
from olgjax.errors import InputError, OlgjaxWarning

pytestmark = pytest.mark.filterwarnings("error")

AGES = range(101)


def alive(age, level=1.0):
    return float(1e5 * np.exp(-level * 3e-5 / 0.09 * np.expm1(0.09 * age)))


def q(age, level=1.0):
    return 1 - alive(age + 1, level) / alive(age, level)


def m(age, level=1.0):
    return float(-np.log1p(-q(age, level)))


@pytest.fixture
def write(tmp_path):
    def write(*rows, encoding="utf-8"):
        lines = [row if isinstance(row, str) else ";".join(map(str, row)) for row in rows]
        (tmp_path / "file.csv").write_text("\n".join(lines), encoding=encoding)
        return tmp_path / "file.csv"

    return write


def save(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("measure", "value"), {"probability": q, "rate": m, "survival": lambda a: 1 - q(a), "survivors": alive}.items()
)
def test_measure_says_what_the_numbers_are(write, measure, value):
    path = write("age;Estimate", *[(age, value(age)) for age in AGES])
    assert read_life_table(path, measure=measure).death_probabilities[90] == pytest.approx(q(90))


def test_measure_and_column_choose_among_named_columns(write):
    path = write("age;qx;mx", *[(age, q(age), m(age, 1.1)) for age in AGES])
    for keys, level in [({"measure": "rate"}, 1.1), ({"column": "mx"}, 1.1), ({"column": "qx"}, 1)]:
        assert read_life_table(path, **keys).death_rates[90] == pytest.approx(m(90, level))
    with pytest.warns(OlgjaxWarning, match="against its heading"):
        read_life_table(path, column="mx", measure="probability")


def test_regions_in_a_key_column(write):
    levels = {"Guinea": 1, "Equatorial Guinea": 1.2, "Côte": 1.4}
    path = write("place;age;qx", *[(name, age, q(age, level)) for name, level in levels.items() for age in AGES])
    for name, level in levels.items():
        assert read_life_table(path, region=name.upper()).death_probabilities[60] == q(60, level)
    for keys in ({}, {"region": "Atlantis"}):
        with pytest.raises(InputError, match=r"(?=.*region=).*Guinea, Equatorial Guinea, Côte"):
            read_life_table(path, **keys)


def test_sheets(tmp_path):
    north, south = ([["age", "qx"], *[[age, q(age, level)] for age in AGES]] for level in (1, 1.2))
    path = save(tmp_path / "book.xlsx", North=north, South=south)
    with pytest.raises(InputError, match="sheet= one of North, South"):
        read_life_table(path)
    with pytest.raises(InputError, match=r"no sheet=East. It has: .*North, South"):
        read_life_table(path, sheet="East")
    assert read_life_table(path, sheet="South").death_probabilities[60] == pytest.approx(q(60, 1.2))


def test_wages_and_shocks_take_the_keys_too(write):
    rows = [
        (p, y, a, a * w + y) for p, w in (("North", 100), ("South", 200)) for y in (2030, 2031) for a in (20, 40, 60)
    ]
    path = write("place;year;age;wage", *rows)
    assert read_wage_profile(path, region="South", year=2031)[1].tolist() == [6031, 10031, 14031]
    path = write("place;year;slump", "North;2030;0", "South;2030;1", "North;2031;1", "South;2031;0")
    with pytest.raises(InputError, match="region="):
        read_shocks(path, states=2, step=1, column="slump")
    assert read_shocks(path, states=2, step=1, column=3, region="South").tolist() == [1, 0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sheet": "A"}, "no sheets. Leave out sheet="),
        ({"column": "px"}, "no column=px .* 'qx'"),
        ({"first_age": 20}, "ages of its own. Leave out first_age="),
        ({"first_age": 0.5}, "first_age must be a whole number"),
        ({"measure": "q"}, "measure must be one of probability, rate"),
        ({"encoding": "runes"}, "encoding=runes is unknown"),
        ({"colunm": "qx"}, "Did you mean column"),
    ],
)
def test_keys_that_do_not_fit_are_named(write, keys, message):
    with pytest.raises(InputError, match=message):
        read_life_table(write("age;qx", *[(age, q(age)) for age in AGES]), **keys)


@pytest.mark.parametrize("keys", [{"measure": "rate"}, {"first_age": 20}])
def test_a_shock_file_has_no_measure_and_no_ages(write, keys):
    with pytest.raises(InputError, match=f"Unknown key {next(iter(keys))}"):
        read_shocks(write("state", "0"), states=2, **keys)


def test_first_age_counts_below_headings_and_never_across_a_gap(write):
    path = write("2030;2031", *[(q(age), q(age, 0.9)) for age in range(20, 100)])
    table = read_life_table(path, first_age=20, year=2031, measure="probability")
    assert (table.ages[0], table.death_probabilities[0]) == (20, q(20, 0.9))
    with pytest.raises(InputError, match="gap after line 3"):
        read_wage_profile(write("wage", "1.0", "1.1", "", "1.3"), first_age=20)


def test_a_flawed_first_value_never_shifts_the_counted_ages_in_silence(write):
    with pytest.raises(InputError, match=r"line 2.*DIV"):
        read_wage_profile(write("wage", "#DIV/0!", "1.1", "1.2"), first_age=20)
    with pytest.warns(OlgjaxWarning, match="age 20 is taken to be at line 3"):
        read_wage_profile(write("wage", "inf", "1.1", "1.2"), first_age=20)


def test_a_title_that_mentions_age_heads_no_column(write):
    path = write("Age-earnings profile", "id;age;wage", *[(age - 19, age, 2 * age) for age in range(20, 65)])
    np.testing.assert_array_equal(read_wage_profile(path), [range(20, 65), range(40, 130, 2)])


def test_no_other_column_stands_in_for_empty_wages(write):
    with pytest.raises(InputError, match="'wage' holds no numbers"):
        read_wage_profile(write("age;workers;wage", "20;31;", "40;35;", "60;28;"))


def test_an_encoding_that_is_not_detected(write):
    path = write("age;Мужчины;Женщины", *[(age, q(age), q(age, 0.6)) for age in AGES], encoding="cp1251")
    table = read_life_table(path, encoding="cp1251", column="женщины", measure="probability")
    assert table.death_probabilities[60] == q(60, 0.6)


@pytest.mark.parametrize("taken_for", ["cp1252", "mac_roman", "cp850", None])
@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman"])
def test_a_wrong_western_code_page_does_not_matter(write, encoding, taken_for):
    rows = [(f"{age}–{age + 1}", alive(age), alive(age, 0.6)) for age in AGES]
    path = write("Überlebende, 2030–2032", "Âge;Männlich;Féminin", *rows, encoding=encoding)
    for sex, level in (("männlich", 1), ("féminin", 0.6)):
        table = read_life_table(path, sex=sex, year="2030-32", encoding=taken_for)
        assert table.death_probabilities[60] == pytest.approx(q(60, level))
    path = write("âge;salaire", "25–34;£21\xa0000", "35–44;44\xa0000 €", encoding=encoding)
    np.testing.assert_array_equal(read_wage_profile(path, encoding=taken_for), [[30, 40], [21000, 44000]])


def test_a_total_is_merged_from_the_survivors_of_each_sex(write):
    path = write("age;qx men;qx women", *[(age, q(age, 1.3), q(age, 0.7)) for age in AGES])
    with pytest.warns(OlgjaxWarning, match="merged by their survivors"):
        table = read_life_table(path, sex="total")
    cohort = np.array([105 * alive(age, 1.3) + 100 * alive(age, 0.7) for age in range(102)])
    np.testing.assert_allclose(table.death_probabilities, 1 - cohort[1:] / cohort[:-1], rtol=1e-9)
    np.testing.assert_allclose(table.death_rates, np.log(cohort[:-1] / cohort[1:]), rtol=1e-9)
    assert "merged" in table.description


@pytest.mark.parametrize("value", [q, m])
def test_survivors_tell_what_a_mortality_rate_is(write, value):
    path = write("Age;Mortality rate;Survivors", *[(age, f"{value(age):.6f}", round(alive(age))) for age in AGES])
    assert read_life_table(path).death_probabilities[90] == pytest.approx(q(90), abs=1e-6)


def test_a_mortality_rate_alone_is_announced(write):
    path = write("Age;Mortality rate", *[(age, q(age)) for age in AGES])
    with pytest.warns(OlgjaxWarning, match="give measure=probability"):
        assert read_life_table(path).death_rates[90] == q(90)
    assert read_life_table(path, measure="probability").death_probabilities[90] == q(90)


def test_an_open_group_beside_empty_single_ages(write):
    rows = [(f"Y{age}", m(age) if age < 85 else ":") for age in range(100)]
    table = read_life_table(write("age;DEATHRATE", *rows, ("Y_GE85", 0.15), ("Y_GE95", ":")))
    assert table.open_age == 85
    np.testing.assert_array_equal(table.death_rates[85:], 0.15)


@pytest.mark.parametrize("ages", [range(100), range(60, 100), range(111)])
def test_rates_above_one_at_old_ages(write, ages):
    rates = 1.76 * np.exp(0.09 * (np.array(ages) - 99))
    table = read_life_table(write("age;mx", *zip(ages, rates, strict=True)))
    np.testing.assert_array_equal(table.death_rates, rates)


@pytest.mark.parametrize(("position", "label"), [(0, "newborn"), (40, "forty"), (80, "80 tai yli")])
def test_a_row_whose_age_is_not_understood_is_announced(write, position, label):
    rows = [(label if age == position else age, q(age)) for age in range(81)]
    with pytest.warns(OlgjaxWarning) as warned:
        read_life_table(write("age;qx", *rows))
    assert f"line {position + 2}, column 2 holds {q(position)}, but {label!r} is no age" in str(warned[0].message)


def test_wages_that_look_like_years(write):
    assert read_wage_profile(write("age;wage", "20;1800", "30;2000", "40;2100"))[1].tolist() == [1800, 2000, 2100]
    assert read_wage_profile(write("age;wage", "20;2000", "30;2000", "40;2000"))[1].tolist() == [2000] * 3
    with pytest.raises(InputError, match="'forty' is no age"):
        read_wage_profile(write("age;wage", "20;1800", "30;1900", "forty;2000", "50;2100", "60;2050"))


def test_among_age_groups_every_row_stands_at_its_midpoint(write):
    ages, _ = read_wage_profile(write("age;wage", "under 20;1", "20-24;2", "25;3", "26-35;4", "36+;5"))
    assert ages.tolist() == [17.5, 22.5, 25.5, 31, 41]


@pytest.mark.parametrize(
    ("read", "heading"),
    [(read_life_table, "qx"), (read_wage_profile, "wage"), (lambda path: read_shocks(path, states=2), "state")],
)
def test_formulas_with_no_stored_value_are_named(tmp_path, read, heading):
    path = save(tmp_path / "book.xlsx", Data=[["age", heading], *[[age, f"=A{age + 2}/1000"] for age in AGES]])
    with pytest.raises(InputError, match="formulas such as Data!B2 have no stored value"):
        read(path)


def test_a_strict_workbook_is_named(tmp_path):
    usual = save(tmp_path / "usual.xlsx", Data=[["age", "qx"], *[[age, q(age)] for age in AGES]])
    spaces = b"schemas.openxmlformats.org/spreadsheetml/2006/main", b"purl.oclc.org/ooxml/spreadsheetml/main"
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as strict:
        for name in source.namelist():
            strict.writestr(name, source.read(name).replace(*spaces))
    with pytest.raises(InputError, match="Strict Open XML"):
        read_life_table(tmp_path / "strict.xlsx")
