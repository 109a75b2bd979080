"""Grids, upwind steps, Markov chains and fixed points, with every workaround for the compiler. No economics."""
