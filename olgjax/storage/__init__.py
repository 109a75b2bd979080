"""Saved runs and the files of their folders."""
