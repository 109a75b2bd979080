"""Tables in many offices' layouts, all written from one Gompertz-Makeham law, must give that law back."""

import numpy as np
import openpyxl
import pytest

from olgjax.data.files.mortality import read_life_table
from olgjax.errors import InputError, OlgjaxWarning

pytestmark = pytest.mark.filterwarnings("error")

AGES = range(101)
GROUPS = [0, 1, *range(5, 101, 5)]
LEVELS = {"male": 1.3, "female": 0.8, "total": 1.0}


def survivors(age, sex="total", year=2020):
    level = LEVELS[sex] * 0.95 ** (year - 2020)
    return 1e5 * np.exp(-level * (4e-4 * age + 2e-5 / 0.1 * np.expm1(0.1 * age)))


def q(age, sex="total", year=2020, years=1):
    return float(1 - survivors(age + years, sex, year) / survivors(age, sex, year))


def m(age, sex="total", year=2020):
    return float(-np.log1p(-q(age, sex, year)))


def continental(number, decimals):
    return f"{number:,.{decimals}f}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def text(tmp_path):
    def write(rows, separator=",", encoding="utf-8"):
        lines = [row if isinstance(row, str) else separator.join(map(str, row)) for row in rows]
        (tmp_path / "table.csv").write_text("\r\n".join(lines), encoding=encoding)
        return tmp_path / "table.csv"

    return write


@pytest.fixture
def workbook(tmp_path):
    def write(sheets):
        book = openpyxl.Workbook()
        book.active.append(["Contents, notes and terms of use, 2024"])
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append([row] if isinstance(row, str) else row)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return write


def assert_law(path, sex="total", year=2020, *, tolerance=2e-3, ask=("sex", "year")):
    table = read_life_table(path, **{key: value for key, value in {"sex": sex, "year": year}.items() if key in ask})
    ages = np.arange(20, 96)
    assert (np.diff(table.ages) == 1).all()
    expected = [q(age, sex, year) for age in ages]
    np.testing.assert_allclose(table.death_probabilities[ages - table.ages[0]], expected, rtol=tolerance)
    return table


def test_french_sheets_by_year_with_quotients_per_100000(workbook):
    def sheet(year):
        names = ["Survivants S(x) à l'âge x", "Quotient de mortalité Q(x, x+1) pour 100 000 survivants", "E(x)"]
        return [
            "TABLEAU 68 - TABLE DE MORTALITÉ, données provisoires arrêtées à fin décembre 2023",
            [],
            ["Âge x", "Sexe masculin", None, None, "Sexe féminin", None, None, "Les deux sexes"],
            [None, *names * 3],
            *[
                [a, *[v for s in LEVELS for v in (round(survivors(a, s, year)), 1e5 * q(a, s, year), 9.5)]]
                for a in AGES
            ],
            "Champ : France métropolitaine",
        ]

    path = workbook({str(year): sheet(year) for year in (2019, 2020)})
    assert "per 100,000" in assert_law(path, "female", 2019).description
    assert_law(path, "total", 2020)
    with pytest.raises(InputError, match="year= one of 2019, 2020; and sex= one of female, male, total"):
        read_life_table(path)


def test_spanish_long_table_per_mille_without_saying_so(text):
    names = {"total": "Ambos sexos", "male": "Hombres", "female": "Mujeres"}
    rows = [
        ["Total Nacional", names[sex], f"{age} años", name, year, value]
        for sex in names
        for age in AGES
        for year in (2021, 2020)
        for name, value in {
            "Tasa de mortalidad": continental(1e3 * m(age, sex, year), 6),
            "Riesgo de muerte": continental(1e3 * q(age, sex, year), 6),
            "Supervivientes": continental(survivors(age, sex, year), 2),
            "Promedio de años vividos el último año de vida": "0,5",
        }.items()
    ]
    path = text([["Nacional", "Sexo", "Edad", "Funciones", "Periodo", "Total"], *rows], ";", "cp1252")
    assert assert_law(path, "female", 2021).death_rates[70] == pytest.approx(m(70, "female", 2021), rel=1e-5)
    assert_law(path, "total", 2020)


def test_spanish_m_is_for_mujeres(text):
    path = text([["edad", "sexo", "qx"], *[[a, c, q(a, s)] for a in AGES for c, s in [("H", "male"), ("M", "female")]]])
    assert_law(path, "female", ask=["sex"])


def canadian_rows(places):
    heading = "REF_DATE,GEO,Age group,Sex,Element,UOM_ID,VECTOR,COORDINATE,VALUE,STATUS,DECIMALS"
    return [heading] + [
        [f"{year - 2}/{year}", place, f"{age} years", f"{sex}s", name, 223, f"v{age}", f"1.{age}.1", value, "", 5]
        for year in (2019, 2020)
        for place in places
        for age in AGES
        for sex in ("male", "female")
        for name, value in {
            "Death probability between age x and x+1 (qx)": q(age, sex, year) * (1 if place == "Canada" else 1.1),
            "Margin of error of the death probability (m.e.(qx))": 1e-4,
        }.items()
    ]


def test_canadian_long_table_with_periods_and_margins_of_error(text):
    table = read_life_table(text(canadian_rows(["Canada"])), year="2018-20", sex="Women")
    assert table.death_probabilities[65] == q(65, "female", 2020)


def test_regions_are_listed_not_chosen(text):
    with pytest.raises(InputError, match="do not tell apart: Canada, Yukon"):
        read_life_table(text(canadian_rows(["Canada", "Yukon"])), year="2018/2020", sex="male")


@pytest.mark.parametrize("sexes", [["Males", "", "", "Females", "", ""], ["", "Males", "", "", "Females", ""]])
def test_australian_headings_with_a_row_of_units(workbook, sexes):
    rows = [[a, *[v for s in ("male", "female") for v in (survivors(a, s), q(a, s), 5.5)]] for a in AGES]
    top = ["Table 1.9 Life Tables, Australia, 2020", "Released at 11:30 am 8 November 2022", ["", *sexes]]
    path = workbook({"Table_1.9": [*top, ["", *["lx", "qx", "Lx"] * 2], ["Age", *["no.", "rate", "no."] * 2], *rows]})
    assert_law(path, "male")
    assert_law(path, "female")


def test_european_packed_keys_with_flags_in_alphabetical_order(text):
    codes = {"Y_LT1": 0, "Y_GE100": 100} | {f"Y{age}": age for age in range(1, 100)}
    rows = [
        [f"A,{name},{sex[0].upper()},{code},DE", ": ", f"{law(age, sex, 2019):.8f} ", f"{law(age, sex, 2020):.8f} ep"]
        for name, law in (("DEATHRATE", m), ("PROBDEATH", q))
        for sex in LEVELS
        for code, age in sorted(codes.items())
    ]
    path = text([["freq,indic_de,sex,age,geo\\TIME_PERIOD", "2018 ", "2019 ", "2020 "], *rows], "\t")
    assert_law(path, "male", 2020)
    assert_law(path, "total", 2019)


def test_united_nations_abridged_long_table(text):
    rows = [
        [
            4,
            "Atlantis",
            year,
            year + 0.5,
            index,
            sex.title(),
            label,
            age,
            span,
            q(age, sex, year, span) if span > 0 else 1,
        ]
        for year in (2019, 2020)
        for index, sex in enumerate(LEVELS, 1)
        for age, span in zip(GROUPS, [*np.diff(GROUPS), -1], strict=True)
        for label in ["100+" if span < 0 else f"{age}-{age + span - 1}" if age else "0"]
    ]
    path = text(["LocID,Location,Time,MidPeriod,SexID,Sex,AgeGrp,AgeGrpStart,AgeGrpSpan,qx", *rows])
    table = read_life_table(path, year=2019, sex="female")
    assert table.ages[-1] == 99
    np.testing.assert_allclose(table.death_probabilities[65:70], 1 - (1 - q(65, "female", 2019, 5)) ** 0.2)


def test_united_nations_sheet_with_ages_in_columns(workbook):
    years = range(2005, 2021)
    rows = [
        [n, "Estimates", "Atlantis", 4, y, *[survivors(a, "male", y) for a in AGES]] for n, y in enumerate(years, 1)
    ]
    top = ["World Population Prospects 2024", "Male life table survivors, l(x), at exact age, 1950-2023", []]
    heading = ["Index", "Variant", "Region", "Location code", "Year", *range(100), "100+"]
    assert_law(workbook({"Estimates": [*top, heading, *rows]}), "male", 2012)


def test_ages_in_columns_with_sexes_in_blocks(text):
    rows = ["Death rates per 1,000", ["Age", *AGES]]
    for sex in ("male", "female"):
        rows += [f"{sex}s", *[[year, *[1e3 * m(age, sex, year) for age in AGES]] for year in (2019, 2020)]]
    assert_law(text(rows, ";"), "male", 2020)
    assert_law(text(rows, ";"), "female", 2019)


def test_swiss_survivors_with_apostrophes_and_years_in_columns(text):
    rows = ["Überlebende nach Geschlecht, Alter und Jahr", ["Geschlecht", "Alter", 2019, 2020]]
    for sex, name in (("male", "Mann"), ("female", "Frau")):
        for age in AGES:
            numbers = [f"{survivors(age, sex, year):,.3f}".replace(",", "'") for year in (2019, 2020)]
            rows.append(["" if age else name, f"{age} Jahre", *numbers])
    assert_law(text(rows, ";", "utf-16"), "female", 2019)


def test_austrian_sheets_by_year_and_sex(workbook):
    def sheet(sex, year):
        names = ["Genaues Alter (am x-ten Geburtstag) in Jahren", "Sterbe-\nwahrscheinlichkeit im Altersintervall"]
        top = ["Jährliche Sterbetafeln 1947 bis 2022", [*names, "Überlebende im Alter x", "Gestorbene"], [1, 2, 3, 4]]
        return top + [[age, q(age, sex, year), survivors(age, sex, year), 7] for age in AGES]

    names = {"male": "männlich", "female": "weiblich", "total": "zusammen"}
    path = workbook({f"{year}_{names[sex]}": sheet(sex, year) for year in (2019, 2020) for sex in names})
    assert_law(path, "male", 2019)
    assert_law(path, "total", 2020)


def test_japanese_table_that_splits_the_first_year(text):
    infancy = [[label, 1e-4, 1e5 - n] for n, label in enumerate(["0 週", 1, 2, 3, 4, "2 月", 3, 6])]
    years = [[age or "0 年", q(age, "female"), survivors(age, "female")] for age in AGES]
    path = text(
        ["簡易生命表（女） 2020", ["年齢", "死亡率", "生存数"], ["x", "nqx", "lx"], *infancy, *years], ",", "cp932"
    )
    np.testing.assert_allclose(assert_law(path, "female").death_probabilities[:7], [q(a, "female") for a in range(7)])


@pytest.mark.parametrize("repeat_headings", [True, False])
def test_sexes_in_blocks(text, repeat_headings):
    rows = ["Life tables for males and females, 2020"]
    for sex in LEVELS:
        heading = [["AGE", "QX"]] if repeat_headings or sex == "male" else []
        rows += ["", sex.upper(), *heading, *[[age, q(age, sex)] for age in AGES], "Source: a formula"]
    for sex in LEVELS:
        assert_law(text(rows), sex)


def test_printed_pages_with_two_halves_side_by_side(text):
    rows = []
    for start in (0, 50):
        rows += [f"Page {1 + start // 50}", ["x", "1000 qx"] * 2]
        rows += [[a, 1e3 * q(a), a + 25, 1e3 * q(a + 25)] for a in range(start, start + 25)]
    assert_law(text(rows, "\t"), ask=[])


def test_columns_aligned_by_spaces_with_a_blank_cell(text):
    rows = ["Probability of dying, 2020", f"{'Age':>12}{'Males':>14}{'Females':>14}{'Both sexes':>14}"]
    for age in AGES:
        cells = ["" if (age, sex) == (50, "male") else f"{q(age, sex):.8f}" for sex in LEVELS]
        rows.append(f"{age if age < 100 else '100 and over':>12}" + "".join(f"{cell:>14}" for cell in cells))
    assert_law(text(rows), "female")
    assert_law(text(rows), "total")
    with pytest.warns(OlgjaxWarning, match="no value at age 50"):
        assert_law(text(rows), "male")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman", "cp850"])
@pytest.mark.parametrize("separator", [";", "\t", "|", "   "])
def test_encodings_and_separators(text, encoding, separator):
    rows = [[age, continental(q(age, "male"), 8), continental(q(age, "female"), 8)] for age in AGES]
    path = text(["Quotients de mortalité", ["Âge", "Männer", "Féminin"], *rows], separator, encoding)
    assert_law(path, "male", ask=["sex"])


@pytest.mark.parametrize(
    ("heading", "cell", "tolerance"),
    [
        ("Deaths per 100,000", lambda age: f"{1e5 * m(age):,.0f}", 0.02),
        ("Gestorbene je 100.000", lambda age: continental(1e5 * m(age), 0), 0.02),
        ("Survivants", lambda age: f"{survivors(age):,.2f}".replace(",", "\u202f"), 1e-3),
        ("Überlebende", lambda age: continental(survivors(age), 0), 0.03),
        ("qx (%)", lambda age: f"{100 * q(age):.6f}", 1e-3),
        ("qx (%)", lambda age: f"{100 * q(age):.6f}%", 1e-3),
        ("death_probability", lambda age: f"{q(age):.5E}", 1e-3),
        ("survival probability", lambda age: survivors(age) / 1e5, 1e-9),
        ("survival probability", lambda age: 1 - q(age), 1e-9),
        ("qxTotal", q, 1e-9),
        ("p(x)", lambda age: 1 - q(age), 1e-9),
    ],
)
def test_measures_and_units(text, heading, cell, tolerance):
    path = text([["age", heading], *[[age, cell(age)] for age in AGES]], ";")
    assert heading in assert_law(path, tolerance=tolerance, ask=[]).description


def test_a_unit_found_from_the_values_is_announced(text):
    with pytest.warns(OlgjaxWarning, match="read as per 1,000"):
        assert_law(text([["age", "qx"], *[[age, 1e3 * q(age)] for age in AGES]]), ask=[])


def test_numbers_that_are_no_human_mortality_are_announced(text):
    with pytest.warns(OlgjaxWarning, match="far from that of any country"):
        read_life_table(text([["age", "qx"], *[[age, 100 * q(age)] for age in range(55)]]))


def test_single_years_that_give_way_to_groups(text):
    rows = [[age, q(age, years=1 if age < 80 else 5)] for age in [*range(80), 80, 85, 90, 95]]
    with pytest.warns(OlgjaxWarning, match="several years apart"):
        table = read_life_table(text([["age", "qx"], *rows]))
    assert table.death_rates[:95].sum() == pytest.approx(np.log(survivors(0) / survivors(95)))


def test_row_numbers_are_not_taken_for_ages(text):
    assert_law(text([["", "qx", "age"], *[[age - 15, q(age), age] for age in range(100, 14, -1)]]), ask=[])


def test_numeric_codes_for_the_sexes_are_not_guessed(text):
    path = text(["Sex,Age,qx", *[[n, a, q(a, s)] for n, s in ((1, "male"), (2, "female")) for a in AGES]])
    with pytest.raises(InputError, match="It has: 1, 2"):
        read_life_table(path, sex="male")
    assert read_life_table(path, sex="2").death_probabilities[60] == q(60, "female")
