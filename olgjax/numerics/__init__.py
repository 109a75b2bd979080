"""Grids, tridiagonal solves, Markov chains and fixed points. Nothing here knows any economics."""
