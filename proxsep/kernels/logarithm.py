"""The logarithm of a single-precision row, as a polynomial.

The compiler cannot put the C library's on vector lanes, and NumPy's takes four times as long with
AVX2. This one is right to about two units in the last place.
"""

import math

import numpy as np
from numpy import float32, int32

from proxsep.kernels.compiling import kernel

_LN_2 = float32(math.log(2))
_ROOT_HALF = float32(math.sqrt(0.5)).view(int32)
_MANTISSA = 23  # bits


@kernel
def add_logarithm(x: np.ndarray, numbers: np.ndarray, total: np.ndarray) -> None:
    """total += c·log(a·x + b), for the `numbers` a, b and c. The argument must be positive."""
    scale, floor, factor = numbers[0], numbers[1], numbers[2]
    for k in range(x.size):
        bits = float32(scale * x[k] + floor).view(int32)
        octaves = int32(bits - _ROOT_HALF) >> int32(_MANTISSA)
        rest = int32(bits - (octaves << int32(_MANTISSA))).view(float32)  # from √½ to √2
        u = (rest - float32(1)) / (rest + float32(1))
        v = u * u
        series = float32(2 / 5) + v * (float32(2 / 7) + v * float32(2 / 9))
        series = float32(2) + v * (float32(2 / 3) + v * series)  # of 2·atanh(u) / u
        total[k] += factor * (float32(int32(octaves)) * _LN_2 + u * series)
