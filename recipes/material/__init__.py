"""Freely licensed stems, and endless mixtures of them with known drums."""

from recipes.material.bank import Bank
from recipes.material.effects import RATE
from recipes.material.mixer import Mixer

__all__ = ["RATE", "Bank", "Mixer"]
