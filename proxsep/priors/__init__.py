"""Priors: pyproximal operators that are right for complex input, and say what they are."""

from proxsep.priors.base import Prior
from proxsep.priors.coupling import SumTo
from proxsep.priors.entrywise import L1, HalfSquaredL2
from proxsep.priors.grouped import L21

__all__ = ["L1", "L21", "HalfSquaredL2", "Prior", "SumTo"]
