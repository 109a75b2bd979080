"""Paths of the economy and of single lives, under random or given shocks."""
