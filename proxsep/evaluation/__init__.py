"""Scoring separations against true stems."""
