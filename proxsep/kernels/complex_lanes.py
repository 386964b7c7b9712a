"""Arithmetic on eight complex numbers at once, held as real lanes and imaginary lanes."""

from typing import Any

import numpy as np

from proxsep.kernels.compiling import inline
from proxsep.kernels.lanes import load, reverse, spread, store

Complex = tuple[Any, Any]


@inline
def get(parts: np.ndarray, index: int) -> Complex:
    return load(parts[0], index), load(parts[1], index)


@inline
def put(parts: np.ndarray, index: int, z: Complex) -> None:
    store(parts[0], index, z[0])
    store(parts[1], index, z[1])


@inline
def plus(a: Complex, b: Complex) -> Complex:
    return a[0] + b[0], a[1] + b[1]


@inline
def minus(a: Complex, b: Complex) -> Complex:
    return a[0] - b[0], a[1] - b[1]


@inline
def plus_j(a: Complex, b: Complex) -> Complex:
    """a + j·b"""
    return a[0] - b[1], a[1] + b[0]


@inline
def minus_j(a: Complex, b: Complex) -> Complex:
    """a − j·b"""
    return a[0] + b[1], a[1] - b[0]


@inline
def times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def mirrored(z: Complex) -> Complex:
    """The conjugates, last first."""
    return reverse(z[0]), spread(0.0) - reverse(z[1])


@inline
def scaled(real: Any, z: Complex) -> Complex:
    return real * z[0], real * z[1]
