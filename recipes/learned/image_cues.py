"""Compare the fixed cues of `drum_image`: python -m recipes.learned.image_cues MATERIAL.

The shipped network splits kept-out stereo mixtures without `drum_image`. Each setting then draws
the two channels of those drums together, with no learned correction.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.special import expit

import proxsep
import proxsep_hpss
from proxsep.operators import STFT
from proxsep_hpss.bands import pooling, spreading
from recipes.material import RATE, Bank, Mixer

SAMPLES = 4 * RATE


class Cues(NamedTuple):
    """The defaults are those of `drum_image`."""

    mid: float = 1  # how much it counts that the drums' side is faint against their mid signal
    side: float = 1  # and against the mixture's side
    doubt: float = 2
    clarity: float = 0.5  # how strongly the less masked channel leads
    bands: int = 15


SETTINGS = [
    Cues(0, 0, 30, 0),  # never drawn together
    Cues(0, 0, -30, 0),  # always
    *(Cues(mid, side, mid + side, 0) for mid, side in [(0, 0), (1, 0), (2, 0), (0, 1), (0, 2)]),
    Cues(2, 2, 5, 0),
    Cues(doubt=3),
    *(Cues(clarity=clarity) for clarity in (-0.5, 0)),
    *(Cues(bands=bands) for bands in (1, 9, 15, 25)),
]


def drawn(cues: Cues, stft: STFT, mixture: np.ndarray, drums: np.ndarray) -> np.ndarray:
    def power(spectra: np.ndarray) -> np.ndarray:
        return np.abs(spectra) ** 2 @ pooling(stft.bins) + 1e-12

    found, whole = stft.apply(drums), stft.apply(mixture)
    own, mid, side = (
        np.log(uniform_filter(power(x), (129, cues.bands)).clip(1e-12))
        for x in (found[0] - found[1], found[0] + found[1], whole[0] - whole[1])
    )
    together = expit(cues.mid * (mid - own) + cues.side * (side - own) - cues.doubt)
    clear = cues.clarity * np.log(power(found) / power(whole))
    taken = together * expit(clear[::-1] - clear) @ spreading(stft.bins)
    return stft.apply_adjoint((found + taken * (found[::-1] - found)).astype(np.complex64))


def examples(mixer: Mixer, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Each kind is shaped (examples, stems, channels, samples)."""
    mixtures = np.array([mixer.draw(rng, channels=2) for _ in range(24)])
    remixes = np.array([mixer.remix(rng, 2) for _ in range(10)])
    left = np.array([mixer.draw(rng) for _ in range(14)])
    right = left.copy()
    right[:, 0] = np.roll(left[:, 0], 1, axis=0)
    return {"mixtures": mixtures, "remixes": remixes, "centred drums": np.stack([left, right], 2)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("material", type=Path)
    mixer = Mixer(Bank(parser.parse_args().material, "validation"), SAMPLES)
    weights = np.load(Path(proxsep_hpss.__file__).parent / "specs/hpss-learned-2.npz")
    network = {name: weights[name] for name in weights if not name.startswith("image.")}
    stft = STFT((2, SAMPLES), length=2048, dtype=np.float32)
    for kind, songs in examples(mixer, np.random.default_rng(7)).items():
        gains = []
        for music, drums in songs:
            mixture = music + drums
            found = proxsep.run("hpss-learned", mixture, RATE, params={"network": network})[
                "percussive"
            ]
            errors = [np.sum((drawn(cues, stft, mixture, found) - drums) ** 2) for cues in SETTINGS]
            decibels = 10 * np.log10(np.array(errors) / np.sum(mixture**2) + 0.003)
            gains.append(decibels[0] - decibels)
        for cues, gain in zip(SETTINGS, np.mean(gains, axis=0), strict=True):
            print(f"{kind}: {gain:+.2f} dB with {cues}", flush=True)


if __name__ == "__main__":
    main()
