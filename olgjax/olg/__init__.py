"""The overlapping-generations economy: its parts, steady state, distributions and master equation."""
