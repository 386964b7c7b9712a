"""For each problem of the gallery: some music damaged or mixed to suit it, and the right answer."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy.signal

import proxsep
from proxsep.base.units import fast_length
from proxsep.operators import STFT

GALLERY = Path(__file__).parents[1] / "examples" / "gallery"

Stems = dict[str, np.ndarray]


@dataclass(frozen=True)
class Scene:
    audio: np.ndarray
    truth: Stems
    data: dict[str, np.ndarray] = field(default_factory=dict)


def stems_of(song: Path | None, seconds: float, rate: int) -> Stems:
    """The beginning of a song's two stems in mono, or of the demo piece's."""
    if song is None:
        return proxsep.demo_piece(seconds=seconds, rate=rate)
    stems = {}
    for name in ("harmonic", "percussive"):
        audio, own = proxsep.read_audio(next(song.glob(f"{name}.*")), duration=seconds)
        stems[name] = scipy.signal.resample_poly(audio.mean(axis=0), rate, own)
    return stems


def _at(decibels: float, sound: np.ndarray, beside: np.ndarray) -> np.ndarray:
    return sound * beside.std() / sound.std() * 10 ** (decibels / 20)


def _noise(size: int, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(size)


def _singing(size: int, rate: int) -> np.ndarray:
    """A synthetic voice, which glides and has vibrato."""
    time = np.arange(size) / rate
    pitch = 300 * 2 ** (0.4 * np.sin(1.9 * time) + 0.04 * np.sin(35 * time))
    phase = 2 * np.pi * np.cumsum(pitch) / rate
    partials = [np.sin(n * phase) / n for n in range(1, 12) if n * pitch.max() < rate / 2]
    return np.sum(partials, axis=0) * (0.6 + 0.4 * np.sin(5 * time))


def _with_voice(stems: Stems, rate: int) -> Scene:
    music = stems["harmonic"] + stems["percussive"]
    voice = _at(0, _singing(music.size, rate), music)
    return Scene(music + voice, {"voice": voice, "music": music})


def _layered(*names: str) -> Callable[[Stems, int], Scene]:
    """The two stems, with white noise 20 dB below them if there is a third name."""

    def scene(stems: Stems, rate: int) -> Scene:
        music = stems["harmonic"] + stems["percussive"]
        layers = [stems["harmonic"], stems["percussive"], _at(-20, _noise(music.size), music)]
        truth = dict(zip(names, layers, strict=False))
        return Scene(np.sum(list(truth.values()), axis=0), truth)

    return scene


def _noisy(stems: Stems, rate: int) -> Scene:
    music = stems["harmonic"] + stems["percussive"]
    return Scene(music + _at(-10, _noise(music.size), music), {"restored": music})


def _hissy(stems: Stems, rate: int) -> Scene:
    """Coloured noise, of which the excerpt is another second."""
    music = stems["harmonic"] + stems["percussive"]
    hiss = _at(-10, scipy.signal.lfilter([1], [1, 0, 0.8], _noise(music.size + rate)), music)
    return Scene(music + hiss[rate:], {"restored": music}, {"noise": hiss[:rate]})


def _reverberant(stems: Stems, rate: int) -> Scene:
    """A room whose tail is as strong as the direct sound, and noise 40 dB down."""
    music = stems["harmonic"] + stems["percussive"]
    tail = _noise(rate // 5, seed=1) * np.geomspace(1, 1e-3, rate // 5)
    response = np.concatenate([[1], tail / np.linalg.norm(tail)]) / np.sqrt(2)
    heard = scipy.signal.fftconvolve(music, response)[: music.size]
    heard += _at(-40, _noise(music.size), heard)
    return Scene(heard, {"restored": music}, {"response": response})


def _quantized(stems: Stems, rate: int) -> Scene:
    music = stems["harmonic"] + stems["percussive"]
    music = music / np.abs(music).max()
    return Scene(np.round(music * 16) / 16, {"restored": music})


def _whistled(stems: Stems, rate: int) -> Scene:
    """A rising whistle as loud as the music, and a stroke 300 Hz wide over it."""
    music = stems["harmonic"] + stems["percussive"]
    time, end = np.arange(music.size) / rate, music.size / rate
    whistle = scipy.signal.chirp(time, 1200, end, 1800) * np.hanning(music.size)
    stft = STFT(music.size, length=fast_length(0.046 * rate), rate=rate)  # as in the spec
    mask = np.abs(stft.frequencies - (1200 + 600 * stft.times[:, None] / end)) < 150
    return Scene(music + _at(0, whistle, music), {"restored": music}, {"mask": mask})


def _panned(stems: Stems, rate: int) -> Scene:
    """The voice in the centre, the band on the left and the drums on the right."""
    sides = np.array([stems["harmonic"], stems["percussive"]])
    centre = np.tile(_at(0, _singing(sides.shape[1], rate), sides), (2, 1))
    return Scene(centre + sides, {"centre": centre, "sides": sides})


SCENES: dict[str, Callable[[Stems, int], Scene]] = {
    "robust-pca": _with_voice,
    "layers-analysis": _layered("tonal", "transient", "noise"),
    "layers-synthesis": _layered("tonal", "transient", "noise"),
    "social-sparsity": _noisy,
    "deconvolution": _reverberant,
    "dequantization": _quantized,
    "noise-excerpt": _hissy,
    "painted-mask": _whistled,
    "mel-bands": _layered("harmonic", "percussive"),
    "stereo-centre": _panned,
    "three-stems": _layered("harmonic", "percussive", "residual"),
}
