"""Convex problems on explicit matrices for CVXPY, which proxsep has no part in."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.linalg

from references import stft_matrix, tight

RATE = 44100  # at which audio of unit RMS is solved as it is


def unit(audio):
    return audio / np.sqrt(np.mean(np.square(audio, dtype=float)))


def frames(samples, length, overlap=0.75):
    """The STFT as (frames, bins, samples)."""
    hop = round(length * (1 - overlap))
    return stft_matrix(samples, tight("hann", length, hop), hop)


def flat(matrix):
    return matrix.reshape(-1, matrix.shape[-1])


def convolution(taps, samples):
    return scipy.linalg.convolution_matrix(taps, samples)[:samples]


@dataclass
class Z:
    """A flat complex expression, as two real ones."""

    re: object
    im: object

    @classmethod
    def of(cls, value):
        if isinstance(value, np.ndarray):
            return cls(value.real.ravel(), value.imag.ravel())
        return value if isinstance(value, cls) else cls(value, np.zeros(value.shape))

    @classmethod
    def variable(cls, size):
        return cls(cp.Variable(size), cp.Variable(size))

    def through(self, matrix):
        a, b = matrix.real, matrix.imag
        return Z(a @ self.re - b @ self.im, a @ self.im + b @ self.re)

    def __add__(self, other):
        return Z(self.re + Z.of(other).re, self.im + Z.of(other).im)

    def __rmul__(self, factor):
        return Z(factor * self.re, factor * self.im)

    def __sub__(self, other):
        return self + -1 * Z.of(other)

    def __getitem__(self, index):
        return Z(self.re[index], self.im[index])

    def modulus(self):
        return cp.norm(cp.vstack([self.re, self.im]), axis=0)

    def norm(self):
        return cp.norm(cp.hstack([self.re, self.im]))

    def half_square(self, weights=1):
        return cp.sum(cp.multiply(weights, cp.square(self.re) + cp.square(self.im))) / 2


def analysed(F, x):
    return Z.of(x).through(flat(F))


def synthesised(F, spectrogram):
    return spectrogram.through(flat(F).conj().T).re


def l1(z, weights=1):
    return cp.sum(cp.multiply(weights, z.modulus()))


def minimum(cost, constraints=()):
    problem = cp.Problem(cp.Minimize(cost), list(constraints))
    return problem.solve(solver="CLARABEL")
