"""Readers of users' files: life tables, shock paths and wage profiles, as text, CSV or xlsx."""

from olgjax.data.files.life_table import LifeTable
from olgjax.data.files.mortality import read_life_table
from olgjax.data.files.shocks import read_shocks
from olgjax.data.files.wages import read_wage_profile

__all__ = ["LifeTable", "read_life_table", "read_shocks", "read_wage_profile"]
