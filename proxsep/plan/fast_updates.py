"""The updates of `proxsep.solver.updates`, on compiled kernels and without allocation."""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from proxsep.kernels import frame_norm, pair, spectral
from proxsep.operators import STFT
from proxsep.plan.compiled_stft import dense, framing, segments
from proxsep.priors import L21, HalfSquaredL2
from proxsep.solver import Problem, Term
from proxsep.solver.problem import Vectors
from proxsep.solver.updates import Dual, Primal
from proxsep.threads import blockwise, parallel

_PAIR_BLOCK = 65536  # samples; the pulls are cleared while they are still in cache


class SpectralChain(NamedTuple):
    """weights ⊙ D(STFT x), with D a difference along `axis` that undoes the phase `advance`."""

    stft: STFT
    axis: int | None
    advance: np.ndarray | None
    weights: list[np.ndarray]


class PairPrimal(Primal):
    """Two variables with a fixed sum: the second is always the total minus the first."""

    def __init__(self, problem: Problem, x: Vectors) -> None:
        super().__init__(problem, x)
        [tie] = self.direct.values()
        self.names, self.total = tie.of, dense(tie.prior.total)
        self.first = x[self.names[0]]
        self.ahead = {name: x[name].copy() for name in self.names}
        self.relaxation = 1.0
        arrays = (self.total, self.first, *(self.pull[n] for n in self.names), *self.ahead.values())
        starts = range(0, self.total.size, _PAIR_BLOCK)
        self.blocks = [[array[s : s + _PAIR_BLOCK] for array in arrays] for s in starts]

    def descend(self, step: float, relaxation: float) -> float:
        self.relaxation, numbers = relaxation, (np.float32(step), np.float32(relaxation))
        return 2 * sum(parallel(lambda block: pair.descend(*block, *numbers), self.blocks))

    def solution(self) -> Vectors:
        # With m = x̃ − x, the kernel has kept x + ρ·m and x + 2m.
        move = (self.ahead[self.names[0]] - self.first) / (2 - self.relaxation)
        return self._both(self.first + (1 - self.relaxation) * move)

    def state(self) -> Vectors:
        return self._both(self.first)

    def _both(self, first: np.ndarray) -> Vectors:
        both = dict(zip(self.names, (first, self.total - first), strict=True))
        return {name: both[name] for name in self.pull}


class _KernelDual(Dual):
    """Runs `kernel(first, last, work, *constants, signal, y, step, relaxation, pull)`."""

    kernel: Any
    constants: tuple[Any, ...]

    def __init__(
        self, term: Term, y: np.ndarray | None, stft: STFT, row: tuple[int, ...], room: int
    ) -> None:
        super().__init__(term, np.zeros((*stft.dimsd[:2], *row), np.float32) if y is None else y)
        self.at_zero, self.shape, self.segments = y is None, stft.dims, segments(stft, room=room)
        self.shifted = None if term.offset is None else np.empty(term.offset.size, np.float32)

    def ascend(self, ahead: Vectors, step: float, relaxation: float, pull: Vectors) -> float:
        signal = ahead[self.term.of[0]]
        if self.term.offset is not None:
            signal = np.subtract(signal, self.term.offset, out=self.shifted)
        return self._run(signal, step, relaxation, pull)

    def add_pull(self, pull: Vectors) -> None:
        if not self.at_zero:  # with no relaxation, y stays and the signal does not matter
            self._run(np.zeros(self.shape, np.float32), 0.0, 0.0, pull)

    def _run(self, signal: np.ndarray, step: float, relaxation: float, pull: Vectors) -> float:
        signal, target = signal.reshape(self.shape), pull[self.term.of[0]].reshape(self.shape)
        numbers = np.float32(step), np.float32(relaxation)
        return sum(
            self.segments.run(self.kernel, *self.constants, signal, self.y, *numbers, target)
        )


class FrameNormDual(_KernelDual):
    def __init__(self, term: Term, y: np.ndarray | None, chain: SpectralChain) -> None:
        stft = chain.stft
        super().__init__(term, y, stft, (stft.length,), room=1)
        radius = np.broadcast_to(term.weight * term.prior.weights[..., 0], stft.dimsd[:2])
        self.kernel = frame_norm.ascend
        self.constants = (_floats(stft.window), stft.hop, stft.lead, _floats(radius))

    @staticmethod
    def spectra(y: np.ndarray, stft: STFT) -> np.ndarray:
        """The dual is kept as windowed samples."""
        return scipy.fft.rfft(y) * stft.bin_scale.astype(np.float32)


class FusedDual(_KernelDual):
    def __init__(self, term: Term, y: np.ndarray | None, chain: SpectralChain) -> None:
        stft, prior, bins = chain.stft, term.prior, chain.stft.bins
        room = spectral.SHARED_ROOM + spectral.ROOM_PER_CHANNEL * stft.dims[0]
        super().__init__(term, y, stft, (2, bins), room)
        if isinstance(prior, L21):
            joint, group, count = (
                prior.groups.sizes[0] > 1,
                prior.groups.sizes[2],
                prior.groups.counts[2],
            )
        else:
            joint, count = False, bins
            group = spectral.QUADRATIC if isinstance(prior, HalfSquaredL2) else 1
        cos, sin = _cos_and_sin(np.zeros((1, 1, bins)) if chain.advance is None else chain.advance)
        description = spectral.SpectralTerm(
            difference={-2: spectral.ALONG_TIME, -1: spectral.ALONG_FREQUENCY}.get(
                chain.axis or 0, spectral.NO_DIFFERENCE
            ),
            cos=cos,
            sin=sin,
            scale=_rows(functools.reduce(np.multiply, chain.weights or [np.ones(1)]), bins),
            group=group,
            joint=joint,
            strength=_rows(
                prior.weights if term.weight == 1 else term.weight * prior.weights, count
            ),
        )
        self.kernel = spectral.ascend
        self.constants = (framing(stft), description)

    @staticmethod
    def spectra(y: np.ndarray, stft: STFT) -> np.ndarray:
        """The dual is kept as real and imaginary rows."""
        return y[:, :, 0] + 1j * y[:, :, 1]


def _cos_and_sin(advance: np.ndarray) -> list[np.ndarray]:
    parts = (np.real, np.imag) if np.iscomplexobj(advance) else (np.cos, np.sin)
    return [_floats(blockwise(part, advance)) for part in parts]


def _floats(array: np.ndarray) -> np.ndarray:
    return dense(array.astype(np.float32, copy=False))


def _rows(values: np.ndarray, width: int) -> np.ndarray:
    """Three axes, the last of them full. The kernel broadcasts the other two."""
    values = np.array(values, ndmin=3, copy=None)
    return _floats(values if values.shape[2] == width else np.repeat(values, width, 2))
