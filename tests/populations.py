"""An invented country whose numbers have closed forms: Gompertz mortality, a baby boom, and migrants."""

import numpy as np
import pandas as pd

YEARS, AGES = np.arange(2020, 2081), np.arange(100)
START = 2025


def death_rate(year, age, improvement=0.008):
    return 4e-5 * np.exp(0.09 * age - improvement * (year - 2020))


def people(year, age, improvement=0.008, growth=0.004, boom=0.2, migration=0.3):
    """Per year of age. Along a cohort, death rates rise by 9% less the improvement each year."""
    born = year - age
    hazard = (death_rate(year, age, improvement) - death_rate(born, 0, improvement)) / (0.09 - improvement)
    births = 1e6 * np.exp(growth * (born - 2000) + boom * np.exp(-(((born - 1965) / 15) ** 2)))
    return births * np.exp(migration * np.tanh(np.maximum(age - 20, 0) / 30) - hazard)


def old_age_ratio(year, last_age=95):
    old, working = (np.linspace(*ends, 2001) for ends in ((65, last_age), (20, 65)))
    return np.trapezoid(people(year, old), old) / np.trapezoid(people(year, working), working)


def table(function, **options):
    """By year and age."""
    return pd.DataFrame(
        function(YEARS[:, None], AGES + 0.5, **options), pd.Index(YEARS, name="year"), pd.Index(AGES, name="age")
    )


def long_form(frame):
    return frame.stack().rename("value").reset_index()


def inline(frame):
    return {"years": frame.index.tolist(), "ages": frame.columns.tolist(), "values": frame.to_numpy().tolist()}


def projection():
    return {"population": inline(table(people)), "death_rates": inline(table(death_rate)), "start_year": START}


def files(folder):
    """The settings that name them on the command line."""
    for name, function in (("population", people), ("death_rates", death_rate)):
        long_form(table(function)).to_csv(folder / f"{name}.csv", index=False)
    keys = {name: folder / f"{name}.csv" for name in ("population", "death_rates")} | {"start_year": START}
    return [f"model.demography.projection.{key}={value}" for key, value in keys.items()]
