"""Choosing among reforms: several side by side, and the best of a range."""
