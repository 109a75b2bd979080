"""Joins an economy to the engine."""
