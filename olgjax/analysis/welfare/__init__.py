"""Reforms, with and without aggregate risk, and who gains from them."""
