"""What a result gains from calendar time: years, years of birth, and the pyramid."""

import numpy as np
import xarray

from olgjax.olg.ageing import last_change, population_path, projection_of
from olgjax.olg.names import labels
from olgjax.olg.parameters import Parameters

PYRAMID = "population_by_age"


def with_calendar(found: xarray.Dataset, economy: Parameters, *, pyramid: bool = False) -> xarray.Dataset:
    """The years need a start year, and the `pyramid` a population that changes."""
    if (start := projection_of(economy).start_year) is not None:
        found = found.assign_coords(year=("time", start + found["time"].values, labels("year", "calendar year")))
        if "age_at_reform" in found.dims:
            born = start - found["age_at_reform"].values
            found = found.assign_coords(birth_year=("age_at_reform", born, labels("year", "year of birth")))
    if pyramid and last_change(economy) is not None:
        mass = population_path(economy, found.sizes["time"]).mass
        density = mass / np.sum(mass, axis=1, keepdims=True) / economy.age_step
        found[PYRAMID] = ("time", "age"), density, labels("1/year", "share of all households, per year of age")
    return found
