"""Compiled loops. Each has a plain NumPy counterpart that the tests hold it to."""
