"""A plugin's components: those whose names end in `_declared` state their facts."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pylops
import pytest
import scipy.signal

import proxsep
from proxsep import Array, Level, Signal

CALLS = Counter()


def echoed(of: Signal, *, delay: int):
    """With one echo."""
    CALLS["echoed"] += 1
    return of + 0.7 * np.pad(of, [(0, 0), (delay, 0)])[:, : of.shape[1]]


def echo(shape, dtype, *, delay: int):
    """The same as an operator."""
    CALLS["echo"] += 1

    def apply(x):
        x = x.reshape(shape)
        return (x + 0.7 * np.pad(x, [(0, 0), (delay, 0)])[:, : shape[1]]).ravel()

    size = int(np.prod(shape))
    return pylops.FunctionOperator(apply, lambda y: apply(y[::-1])[::-1], size, size, dtype=dtype)


def saturated(of: Signal, *, at: Level):
    """Bent towards a ceiling."""
    return at * np.tanh(of / at)


def scaled(of: Signal, *, by: float = 1.0):
    """Times a number."""
    return by * of


def squared(of: Array):
    """With its sign kept."""
    return of * abs(of)


def tonal_magnitude(stft, *, of: Signal):
    """Refuses noise."""
    if np.corrcoef(of[0, 1:], of[0, :-1])[0, 1] < 0.2:
        raise ValueError("there is no tone")
    return abs(stft.apply(of))


def own_frames(*, of: Signal):
    """A magnitude whose frames are not proxsep's."""
    return abs(scipy.signal.stft(of, nperseg=64)[2]).swapaxes(1, 2)


class Halved(NamedTuple):
    sound: np.ndarray
    loudness: np.ndarray


def halved(of: Signal) -> Halved:
    """One field is local in time, and the other is not."""
    CALLS["halved"] += 1
    return Halved(of / 2, np.asarray(of.std()))


@pytest.fixture
def small_plugins(own_registry):
    CALLS.clear()
    delay = {"reach": lambda given: (given["delay"], 0), "any_rate": False}
    for kind, build, facts in (
        ("estimator", echoed, {"degree": 1, **delay}),
        ("operator", echo, delay),
        ("estimator", saturated, {"degree": 1, "reach": 0, "any_rate": False}),
        ("estimator", scaled, {"degree": 1, "reach": 0, "any_rate": True}),
        ("estimator", squared, {"degree": 2, "reach": 0}),
    ):
        proxsep.register(kind)(build)
        declared = proxsep.Facts(axes="same", **facts)
        proxsep.register(kind, f"{build.__name__}_declared", facts=declared)(build)
    for build in (tonal_magnitude, own_frames, halved):
        proxsep.register("estimator")(build)
