"""Projections as publishers lay them out, and the faults that must be refused."""

import numpy as np
import pandas as pd
import pytest
from populations import AGES, START, death_rate, long_form, people, table

import olgjax
from olgjax.data.files.projection import read_death_rates, read_population

PEOPLE, RATES = table(people).loc[:2032].round(1), table(death_rate).loc[:2032].round(9)


def saved(folder, frame, name="file.csv", **options):
    (frame.to_excel if name.endswith("xlsx") else frame.to_csv)(folder / name, **{"index": False} | options)
    return folder / name


def economy(last_age=95, **projection):
    return olgjax.economy(
        grid="small", demography={"last_age": last_age, "projection": {"start_year": START} | projection}
    )


def as_the_un_does(folder, frame):
    """Ages along a row, under a title, with other countries and variants."""
    blocks = [
        (factor * frame).reset_index().rename(columns={"year": "Year"}).assign(Variant=variant, Region=region)
        for factor, variant, region in ((1, "Medium", "Utopia"), (1.1, "High", "Utopia"), (0.9, "Medium", "Erewhon"))
    ]
    whole = pd.concat(blocks)[["Variant", "Region", "Year", *AGES]]
    return saved(folder, whole, "un.xlsx", startrow=3), {"region": "Utopia", "variant": "Medium"}


def commented(path):
    path.write_text(f"# Exported: 2020-04-12\n{path.read_text()}")
    return path


LAYOUTS = {
    "long": lambda folder, frame: (saved(folder, long_form(frame)), {}),
    "long, by age": lambda folder, frame: (
        saved(folder, long_form(frame).sort_values(["age", "year"]).iloc[:, ::-1]),
        {},
    ),
    "years across": lambda folder, frame: (saved(folder, frame.T, index=True, sep=";", decimal=","), {}),
    "ages across": lambda folder, frame: (saved(folder, frame, index=True), {}),
    "ages across, under a comment": lambda folder, frame: (commented(saved(folder, frame, index=True)), {}),
    "ages as POP_0": lambda folder, frame: (saved(folder, frame.add_prefix("POP_"), index=True), {}),
    "by the day of the count": lambda folder, frame: (saved(folder, frame.T.add_prefix("31.12."), index=True), {}),
    "NumPy's": lambda folder, frame: (saved(folder, long_form(frame).astype(float), float_format="%.18e"), {}),
    "the UN's": as_the_un_does,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("read", "frame"), [(read_population, PEOPLE), (read_death_rates, RATES)])
def test_each_layout_gives_the_same_numbers(tmp_path, layout, read, frame):
    path, keys = LAYOUTS[layout](tmp_path, frame)
    found = read(path, **keys)
    assert (found.years.tolist(), found.ages.tolist()) == (frame.index.tolist(), AGES.tolist())
    np.testing.assert_allclose(found.values, frame, rtol=1e-12)


def test_men_and_women_are_added_up_unless_one_is_asked_for(tmp_path):
    parts = [long_form(share * PEOPLE).assign(sex=sex) for sex, share in (("M", 0.25), ("F", 0.75))]
    path = saved(tmp_path, pd.concat(parts))
    np.testing.assert_allclose(read_population(path).values, PEOPLE)
    np.testing.assert_allclose(read_population(path, sex="female").values, 0.75 * PEOPLE)


def test_probabilities_become_rates(tmp_path):
    probabilities = long_form(-np.expm1(-RATES))
    headed = read_death_rates(saved(tmp_path, probabilities.rename(columns={"value": "qx"})))
    told = read_death_rates(saved(tmp_path, probabilities), measure="probability")
    for found in (headed, told):
        np.testing.assert_allclose(found.values, RATES, rtol=1e-9)


def test_groups_of_five_keep_their_totals_and_give_nearly_the_single_years(tmp_path):
    whole = table(people).loc[::5]
    groups = whole.T.groupby(np.minimum(AGES // 5, 17)).sum()
    groups.index = pd.Index([f"{age}-{age + 4}" for age in range(0, 85, 5)] + ["85+"], name="age")
    with pytest.warns(olgjax.OlgjaxWarning, match="open group 85"):
        found = economy(population=saved(tmp_path, groups, index=True)).demography.projection.population
    np.testing.assert_allclose(found.values[:, :85].reshape(-1, 17, 5).sum(2), groups.T.iloc[:, :17])
    np.testing.assert_allclose(found.values[:, 85:].sum(1), groups.iloc[-1])
    np.testing.assert_allclose(found.values[:, :80], whole.iloc[:, :80], rtol=0.02)


def test_a_table_that_ends_too_young_is_extended_by_its_death_rates_with_a_warning(tmp_path):
    files = {
        "population": saved(tmp_path, long_form(PEOPLE)),
        "death_rates": saved(tmp_path, long_form(RATES), "m.csv"),
    }
    with pytest.warns(olgjax.OlgjaxWarning) as caught:
        found = economy(105, **files)
    assert ["Gompertz" in str(each.message) for each in caught] == [True, False]
    projection = found.demography.projection
    np.testing.assert_allclose(projection.death_rates.values[0, 104], death_rate(2020, 104.5), rtol=1e-5)
    hazard = (death_rate(2020, 104.5) - death_rate(2020, 99.5)) / 0.09
    assert projection.population.values[0, 104] == pytest.approx(PEOPLE.iloc[0, 99] * np.exp(-hazard), rel=5e-3)
    assert olgjax.economy(**found.settings()).settings() == found.settings()


def at(frame, year, age):
    return (frame.year == year) & (frame.age == age)


FAULTS = {
    "in 2030, it has no value at age 41": lambda frame: frame[~at(frame, 2030, 41)],
    "in 2031, it has no value at age 99": lambda frame: frame[~at(frame, 2031, 99)],
    "in 2029, it has no value at age 7": lambda frame: frame.assign(value=frame.value.mask(at(frame, 2029, 7))),
    "in 2027, .* holds -.*, at age 50": lambda frame: frame.assign(value=frame.value.mask(at(frame, 2027, 50), -0.01)),
    "no year 2028": lambda frame: frame[frame.year != 2028],
    "has no year 2025, the start_year": lambda frame: frame[frame.year > 2025],
    "it names no year": lambda frame: frame[frame.year == 2025].drop(columns="year"),
    "has ages 30 to 99 in 2025": lambda frame: frame[frame.age >= 30],
}


@pytest.mark.parametrize("message", FAULTS)
@pytest.mark.parametrize(("key", "frame"), [("population", PEOPLE), ("death_rates", RATES)])
def test_a_fault_is_refused_with_its_year_and_age(tmp_path, key, frame, message):
    with pytest.raises(olgjax.InputError, match=message):
        economy(**{key: saved(tmp_path, FAULTS[message](long_form(frame)))})


def test_other_faults_are_named(tmp_path):
    whole = long_form(PEOPLE)
    for frame, keys, message in (
        (whole, {"start_year": None}, "Give model.demography.projection.start_year.* 2020 to 2032"),
        (whole.assign(value=whole.value.mask(at(whole, 2026, 33), 0)), {}, "nobody aged 33 in 2026"),
        (whole.assign(value=whole.value.mask(whole.year == 2030, whole.value / 1000)), {}, "Check their units"),
    ):
        with pytest.raises(olgjax.InputError, match=message):
            economy(population=saved(tmp_path, frame), **keys)
