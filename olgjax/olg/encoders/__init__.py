"""Encoders compress a distribution to a short vector whose first entry is capital."""
