"""The arithmetic of following a family of harmonics under music."""

import numpy as np
import scipy.fft
import scipy.interpolate
import scipy.ndimage
import scipy.signal

FRAME_RATE = 20  # per second; each frame sees 0.2 s

_BLOCKS = 20  # to a frame
_OFF = 0.012  # how far the fundamental may be from its nominal value, as a share of that
_SPAN = 80  # frames over which the frequency is first taken as constant
_KNOT = 30  # frames between the knots of the phase
_TRACKING = 12  # the harmonics that the search listens to


def demodulated(signal: np.ndarray, rate: float, phase: np.ndarray, count: int) -> np.ndarray:
    """The complex amplitude of exp(j·k·phase) around each frame: (channels, frames, harmonics)."""
    frames = int(signal.shape[1] * FRAME_RATE / rate) + 2
    places = np.round((np.arange(frames * _BLOCKS) - 0.5) * rate / FRAME_RATE / _BLOCKS)
    edges = np.unique(places.clip(0, signal.shape[1] - 1).astype(int))
    window = np.hanning(4 * _BLOCKS + 1)

    def framed(values: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(values, edges, axis=-1)
        sums = np.pad(sums, ((0, 0), (0, (frames + 4) * _BLOCKS - edges.size)))
        return scipy.signal.upfirdn(window, sums, down=_BLOCKS)[:, 2 : 2 + frames]

    turn, turned = np.exp(-1j * phase).astype(np.complex64), signal.astype(np.complex64)
    inside = framed(np.ones((1, signal.shape[1])))
    rows = [framed(np.multiply(turned, turn, out=turned)) for _ in range(count)]
    return 2 * np.stack(rows, axis=-1) / np.maximum(inside, 0.1 * inside.max())[..., None]


def quiet(rest: np.ndarray) -> np.ndarray:
    """1 / the power of `rest` around each frame, scaled to a mean of 1 over the frames."""
    power = scipy.ndimage.uniform_filter1d(np.abs(rest) ** 2, 7, axis=1).clip(0)
    weights = 1 / (power + 0.03 * np.median(power, axis=1, keepdims=True) + 1e-12)
    return weights / weights.mean(axis=1, keepdims=True)


def steady_part(observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each harmonic's constant amplitude, and the precision with which each frame shows it."""
    weights = np.ones(observed.shape)
    for _ in range(4):
        level = np.mean(weights * observed, axis=1, keepdims=True)
        weights = quiet(observed - level)
    variance = np.mean(weights * np.abs(observed - level) ** 2, axis=1, keepdims=True)
    return level, weights / (variance + 1e-3 * np.abs(level) ** 2 + 1e-12)


def steadiness(observed: np.ndarray) -> np.ndarray:
    """How far each harmonic's constant part stands out from chance: (channels, harmonics).

    Noise has about 1. It is the least over three stretches, since hum never rests and a note does.
    """
    level, precision = steady_part(observed)
    along = (precision * observed * level.conj()).real
    weight = precision * np.abs(level) ** 2
    parts = min(3, observed.shape[1])
    shares = [
        a.sum(axis=1) / (w.sum(axis=1) + 1e-30)
        for a, w in zip(*(np.array_split(x, parts, axis=1) for x in (along, weight)), strict=True)
    ]
    return weight.sum(axis=1) / 2 * (np.min(shares, axis=0) > 0.4)


def follow(signal: np.ndarray, rate: float, nominal: float, count: int) -> np.ndarray:
    """The phase of the fundamental at each sample, from 0 at the first."""
    time, count = np.arange(signal.shape[1]) / rate, min(count, _TRACKING)
    observed = demodulated(signal, rate, 2 * np.pi * nominal * time, count)
    frames = np.arange(observed.shape[1])
    ahead = 2 * np.pi * np.cumsum(_deviation(observed, nominal)) / FRAME_RATE
    ahead += _refinement(observed * np.exp(-1j * ahead[:, None] * np.arange(1, count + 1)))
    ahead = np.interp(time * FRAME_RATE, frames, ahead - ahead[0])
    return 2 * np.pi * nominal * time + ahead


def _deviation(observed: np.ndarray, nominal: float) -> np.ndarray:
    """For each frame, the hertz off nominal at which the harmonics have peaks, on a smooth path."""
    offsets = np.linspace(-_OFF, _OFF, 241) * nominal
    frames, numbers = observed.shape[1], np.arange(1, observed.shape[2] + 1)
    span = min(_SPAN, frames)
    starts = np.linspace(0, frames - span, 1 + 4 * (frames - span) // span).astype(int)
    places = np.round(offsets[:, None] * numbers / FRAME_RATE * 2048).astype(int) % 2048
    even = observed * np.sqrt(quiet(observed))  # so that loud notes count for less
    scores = []
    for first in starts:
        stretch = even[:, first : first + span] * scipy.signal.windows.tukey(span)[:, None]
        power = np.abs(scipy.fft.fft(stretch, 2048, axis=1)) ** 2
        usual = np.median(power[:, np.r_[-400:400]], axis=1, keepdims=True) + 1e-30
        scores.append(np.log1p(power / usual / 4)[:, places, numbers - 1].sum(axis=(0, 2)))
    # Viterbi's search, with a price on each change of frequency.
    price = len(observed) * (np.subtract.outer(offsets, offsets) / (4e-4 * nominal)) ** 2
    total, origins = scores[0], []
    for score in scores[1:]:
        origins.append(np.argmax(total - price, axis=1))
        total = score + np.max(total - price, axis=1)
    path = [int(np.argmax(total))]
    for origin in reversed(origins):
        path.append(origin[path[-1]])
    return np.interp(np.arange(frames), starts + span / 2, offsets[path[::-1]])


def _refinement(observed: np.ndarray) -> np.ndarray:
    """A smooth change of phase that makes the harmonics constant, by Gauss-Newton steps."""
    frames, numbers = np.arange(observed.shape[1]), np.arange(1, observed.shape[2] + 1)
    spans = max(1, round(frames.size / _KNOT))
    knots = np.arange(-2, spans + 3) * frames.size / spans
    basis = scipy.interpolate.BSpline.design_matrix(frames, knots, 2).toarray()
    bend = np.diff(np.eye(basis.shape[1]), 2, axis=0)
    change = np.zeros(frames.size)
    for highest in (2, 4, 6, 9, 12, 12, 12):  # the low harmonics first: they cannot slip a cycle
        turned = (observed * np.exp(-1j * change[:, None] * numbers))[..., :highest]
        level, precision = steady_part(turned)
        own = numbers[:highest]
        slope = np.sum(own * precision * (turned * level.conj()).imag, axis=(0, 2))
        curvature = np.sum(own**2 * precision * np.abs(level) ** 2, axis=(0, 2))
        normal = basis.T @ (curvature[:, None] * basis) + 30 * bend.T @ bend + np.eye(len(bend.T))
        change += basis @ np.linalg.solve(normal, basis.T @ slope)
    return change
