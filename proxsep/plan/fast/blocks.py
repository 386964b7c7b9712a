"""Flat arrays in blocks that stay in cache, shared between threads."""

import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from proxsep.base.threads import parallel
from proxsep.kernels import entries
from proxsep.kernels.frames import spectra
from proxsep.plan.fast.stages import Stages, as_floats
from proxsep.priors import Shrinkage

Answer = TypeVar("Answer")

_BLOCK = 32768  # entries
_local = threading.local()


def in_blocks(work: Callable[[slice], Answer], size: int) -> list[Answer]:
    if size <= _BLOCK:
        return [work(slice(0, _BLOCK))]
    return parallel(work, [slice(first, first + _BLOCK) for first in range(0, size, _BLOCK)])


def scratch() -> np.ndarray:
    """This thread's scratch space for the kernels of `entries`."""
    if not hasattr(_local, "scratch"):
        _local.scratch = spectra(2, bins=entries.WIDTH)
    return _local.scratch


def for_blocks(values: np.ndarray | float, shape: tuple[int, ...]) -> np.ndarray:
    """A value for each entry, flat. A single number fills just one block, which serves them all."""
    if np.size(values) == 1:
        return np.full(_BLOCK, np.ravel(values)[0], np.float32)
    return as_floats(np.broadcast_to(values, shape)).ravel()


def part_of(values: np.ndarray, block: slice, count: int) -> np.ndarray:
    """Of what `for_blocks` has made."""
    flat = values.ravel()
    return flat[block] if flat.size > _BLOCK else flat[:count]


def flat_stages(shrinkage: Shrinkage) -> Stages:
    return Stages(shrinkage, for_blocks(shrinkage.weights, shrinkage.shape)[None, None])
