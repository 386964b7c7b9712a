"""Find steady noise: in each band, the level that the quiet moments have in common."""

import math

import numpy as np
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

import proxsep
from proxsep import Array, Level, Signal
from proxsep.operators import STFT
from proxsep_restore.remembering import remembering

_BAND, _FRAMES = 16, 12  # the bins and frames of one tile, whose median measures its floor
_QUIETEST, _STEP, _LEVELS = -100.0, 0.25, 560  # the histogram, in dB from the solver's level
_POWERS = 10 ** ((_QUIETEST + _STEP * (np.arange(_LEVELS) + 1)) / 10)
_SCATTER = 3  # steps: the 0.75 dB by which the tiles of pure noise differ
_UNEVEN = 1.15  # the most by which their mean power exceeds what their median implies
_SHARE = 0.2  # of a band's tiles, that must lie that near to the noise
_WIDESPREAD = 0.1  # the share of the bands that must have such an edge
_PURE = 0.6  # about as many as do in pure noise
_SHARPNESS = 9  # times as many as lie a little lower. Music fades away there, and noise does not
_STEEPEST = 1.0  # the power of 1/f with which noise is taken to go on, under the music
_CAUTION = 0.2  # the part of that power which faint music is apt to have added


@proxsep.register(
    "estimator",
    pool="mean",
    facts=proxsep.Facts(axes="channels kinds groups levels", degree=np.nan, reach=0),
)
def floor_histogram(stft: STFT, *, of: Signal) -> np.ndarray:
    """How often each band's floor is at each level, shaped (channels, 2, bands, levels).

    A band has 16 bins, and its floor is their median power over 12 frames, which looks between the
    partials. The levels are a quarter of a decibel apart. The first of the two histograms has every
    such tile, and the second only those that are as even as noise.
    """
    floors, even = _floors(stft, of)
    steps = np.floor((10 * np.log10(floors + 1e-30) - _QUIETEST) / _STEP).astype(int)
    counts = np.zeros((len(of), 2, floors.shape[2], _LEVELS))
    channel, band = np.arange(len(of))[:, None, None], np.arange(floors.shape[2])
    for kind, counted in enumerate((np.ones_like(even), even)):
        np.add.at(counts[:, kind], (channel, band, steps.clip(0, _LEVELS - 1)), counted)
    return counts / floors.shape[1]


@proxsep.register(
    "estimator", pool="mean", facts=proxsep.Facts(axes="channels 1 bins", degree=1, reach=0)
)
def noise_floor(
    stft: STFT,
    *,
    of: Signal,
    level: Level | None = None,
    histogram: Array | None = None,
    excerpt: Array | None = None,
) -> np.ndarray | float:
    """The RMS that the noise has in an STFT bin.

    It is that of white noise of the RMS `level`, or else that of an `excerpt` of the noise alone.
    Or else it is found for each channel and bin from a `floor_histogram`, whose window may be
    2, 4 or 8 times as long, at the same overlap. With none of them, the noise is taken to be white,
    and as weak as the weakest quarter of the bins.
    """
    floor = given_floor(stft, len(of), level, excerpt)
    if floor is None and histogram is not None:
        floor = steady_floor(stft, histogram)
    elif floor is None:
        floor = _white(stft, of)
    report_noise(stft, floor, level, excerpt)
    return floor


def given_floor(
    stft: STFT, channels: int, level: float | None, excerpt: np.ndarray | None
) -> np.ndarray | None:
    """The RMS in an STFT bin, if the user has said what the noise is."""
    if level is not None and excerpt is not None:
        raise proxsep.UsageError("give the level of the noise or an excerpt of it, not both.")
    if excerpt is not None:
        return _of_excerpt(stft, np.atleast_2d(excerpt), channels)
    return None if level is None else np.asarray(level * white_rms(stft))


def steady_floor(stft: STFT, histogram: np.ndarray) -> np.ndarray:
    """The RMS that a `floor_histogram` shows, or else zero, shaped (channels, 1, bins)."""
    return np.array([_over_bins(stft, _band_noise(channel))[None] for channel in histogram])


def report_noise(
    stft: STFT, floor: np.ndarray, level: float | None, excerpt: np.ndarray | None
) -> None:
    rms = np.sqrt(np.mean(np.square(np.array(floor, ndmin=3)), axis=(1, 2))) / white_rms(stft)
    advice = "no steady noise was found. Give an excerpt of it alone, as in --data noise=FILE."
    advice = advice if excerpt is None else "the excerpt of noise is silent."
    proxsep.report_finding("noise", rms, unit="dBFS", if_none=None if level == 0 else advice)


def white_rms(stft: STFT) -> float:
    """The RMS in an STFT bin of white noise whose own is 1."""
    return math.sqrt(2 * stft.hop / stft.length)


def _floors(stft: STFT, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each tile's power if it is noise, and whether it looks so: (channels, tiles, bands)."""
    power = np.abs(stft.apply(signal)) ** 2
    edge = min(math.ceil(stft.length / stft.hop) - 1, (stft.frames - 1) // 2)  # stick out
    power = power[:, edge : stft.frames - edge]
    size = (min(_FRAMES, power.shape[1]), min(_BAND, stft.bins))
    tiles = sliding_window_view(power, size, axis=(1, 2))[:, :: _FRAMES // 2, ::_BAND]
    # The power of noise is exponentially distributed, with a median of ln 2 times its mean.
    floors = np.array([np.median(channel, axis=(-2, -1)) for channel in tiles]) / math.log(2)
    return floors, tiles.mean(axis=(-2, -1)) < _UNEVEN * floors


@remembering
def _band_noise(histogram: np.ndarray) -> np.ndarray:
    """The power of the noise in each band of one channel."""
    heard = histogram * (np.arange(_LEVELS) > 0)  # digital silence says nothing of the noise
    shares, even = heard / np.maximum(heard[0].sum(axis=1, keepdims=True), 1e-30)
    near, lower = _within(even, -1, 1), _within(shares, -8, -2)
    edges = (near >= _SHARE) & (near >= _SHARPNESS * lower + 0.05)
    clear = edges.any(axis=1) & (scipy.ndimage.uniform_filter1d(edges.any(axis=1) * 1.0, 5) > 0.5)
    # Noise shows in many bands. A few are one steady instrument.
    filled = np.sum(shares[:, _POWERS > 1e-7].sum(axis=1) > 0.5)
    if clear.sum() <= _WIDESPREAD * filled:
        return np.zeros(len(shares))
    # The highest edge, since a stretch of near silence has an edge of its own, far below.
    tops = _LEVELS - 1 - edges[:, ::-1].argmax(axis=1)
    fullest = np.where(edges & (np.arange(_LEVELS) > tops[:, None] - 3 * _SCATTER), near, 0)
    found = _POWERS[fullest.argmax(axis=1)]
    above = np.maximum.accumulate(scipy.ndimage.median_filter(found * clear, 5)[::-1])[::-1]
    clear &= found > above / 50  # or it is that silence's, in a band where music hides the noise
    # Distorted guitars and cymbals can be as steady as noise. So a band is believed for certain
    # only if it holds nothing else, or if its edge is where louder sound pauses.
    louder = np.sum(shares * (4 * found[:, None] < _POWERS), axis=1)
    guess = _continued(found, clear, clear & ((fullest.max(axis=1) > _PURE) | (louder > 0.15)))
    audible = shares * (guess[:, None] / 30 < _POWERS)
    usual = (np.cumsum(audible, axis=1) >= 0.5 * audible.sum(axis=1, keepdims=True)).argmax(axis=1)
    return np.where(clear, guess, np.minimum(guess, 2 * _POWERS[usual]))


def _within(counted: np.ndarray, low: int, high: int) -> np.ndarray:
    """The share from `low` to `high` scatters away from each level."""
    under = np.cumsum(np.pad(counted, ((0, 0), (8 * _SCATTER, _SCATTER))), axis=1)
    return np.subtract(*(under[:, (8 + n) * _SCATTER :][:, :_LEVELS] for n in (high, low)))


def _continued(found: np.ndarray, clear: np.ndarray, certain: np.ndarray) -> np.ndarray:
    """Below its flattest octave, the noise is taken to go on with that octave's slope."""
    position, level = np.log(np.arange(len(found)) + 0.5), np.log(found)
    guess = np.interp(position, position[clear], level[clear])
    slopes = {}
    for first in np.flatnonzero(clear).tolist():
        octave = first + np.flatnonzero(clear[first : 2 * first + 1])
        if len(octave) >= max(4, 0.7 * first):
            slopes[first] = min(0, np.polyfit(position[octave], level[octave], 1)[0])
    flat = [first for first, slope in slopes.items() if slope > max(slopes.values()) - 0.1]
    start = max(flat, default=int(clear.argmax()))
    slope = np.clip(slopes.get(start, 0) + _CAUTION, -_STEEPEST, 0)
    for band in reversed(range(start)):
        line = guess[band + 1] + slope * (position[band] - position[band + 1])
        guess[band] = level[band] if certain[band] else line
    return np.exp(guess)


def _over_bins(stft: STFT, bands: np.ndarray) -> np.ndarray:
    stretch = 2 ** round(math.log2(stft.bins / (_BAND * (len(bands) + 0.5))))  # of another window
    centres = stretch * (_BAND * (np.arange(len(bands)) + 0.5) - 0.5)
    return np.sqrt(np.interp(np.arange(stft.bins), centres, bands))


def _of_excerpt(stft: STFT, excerpt: np.ndarray, channels: int) -> np.ndarray:
    """With other channels than the input's, each of those gets the mean power of them all."""
    if excerpt.ndim > 2:
        raise proxsep.UsageError(
            f"the excerpt of noise must be shaped (channels, samples), not {excerpt.shape}."
        )
    if excerpt.shape[1] < 2 * stft.length:
        raise proxsep.UsageError(
            f"the excerpt of noise needs {2 * stft.length} samples or more, not {excerpt.shape[1]}."
        )
    power = np.abs(stft.for_signal(excerpt.shape).apply(excerpt)) ** 2
    mean = power.sum(axis=1, keepdims=True) * stft.hop / excerpt.shape[1]
    if len(mean) != channels:
        mean = mean.mean(axis=0, keepdims=True)
    return np.sqrt(np.maximum(scipy.ndimage.uniform_filter1d(mean, 3), 0))


def _white(stft: STFT, signal: np.ndarray) -> np.ndarray:
    power = np.abs(stft.apply(signal)).reshape(-1, stft.bins) ** 2
    power = power[power.any(axis=1)]
    if not power.size:
        return np.zeros(())
    return np.sqrt(np.quantile(np.median(power, axis=0), 0.25) / math.log(2))
