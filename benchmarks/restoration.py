"""The mean gain in SNR of each restoration spec, on the mono mixtures of a folder of songs.

python benchmarks/restoration.py SONGS
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import proxsep
from proxsep.evaluation.metrics import snr
from proxsep.evaluation.songs import find_songs


def declip(clean: np.ndarray, rate: int, **params: Any) -> float:
    """With the loudest tenth of the samples clipped."""
    level = np.quantile(np.abs(clean), 0.9)
    clipped = np.clip(clean, -level, level)
    restored = proxsep.run("declip", clipped, rate, params=params)["restored"]
    return snr(clean, restored) - snr(clean, clipped)


def denoise(clean: np.ndarray, rate: int, **params: Any) -> float:
    """With white noise at an SNR of 10 dB, whose level the spec is not told."""
    noise = np.random.default_rng(0).standard_normal(clean.size)
    noisy = clean + noise * np.linalg.norm(clean) / np.linalg.norm(noise) / 10**0.5
    restored = proxsep.run("denoise", noisy, rate, params=params)["restored"]
    return snr(clean, restored) - snr(clean, noisy)


def inpaint(clean: np.ndarray, rate: int, **params: Any) -> float:
    """Inside gaps of 5 ms, one every 250 ms. Leaving them silent scores 0 dB."""
    starts, size = np.arange(rate // 4, clean.size - rate // 4, rate // 4), round(0.005 * rate)
    inside = (starts[:, None] + np.arange(size)).ravel()
    holed = clean.copy()
    holed[inside] = 0
    gaps = [[start / rate, (start + size) / rate] for start in starts]
    restored = proxsep.run("inpaint", holed, rate, params={"gaps": gaps, **params})["restored"]
    return snr(clean[inside], restored[inside])


def main(folder: Path) -> None:
    loaded = (song.load() for song in find_songs(folder))
    mixtures = [((s["harmonic"] + s["percussive"]).mean(0), rate) for s, rate in loaded]
    for task in (declip, denoise, inpaint):
        gains = [task(*mixture) for mixture in mixtures]
        print(f"{task.__name__:8} {np.mean(gains):5.1f} dB ({min(gains):.1f} to {max(gains):.1f})")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
