"""What each problem of the gallery achieves: the SNR of its first output, before and after.

python -m benchmarks.gallery [SONGS]

It takes the first three seconds of the demo piece, and of each song in mono.
"""

import sys
from pathlib import Path

import numpy as np

import proxsep
from benchmarks.scenes import GALLERY, SCENES, Stems, stems_of
from proxsep.evaluation.metrics import snr

_SECONDS, _RATE = 3, 44100


def measure(name: str, stems: Stems) -> tuple[float, float, float]:
    """The SNR of the input and of the first output against its truth, and the gap."""
    scene = SCENES[name](stems, _RATE)
    result = proxsep.run(GALLERY / f"{name}.yaml", scene.audio, _RATE, data=scene.data)
    output, truth = next(iter(scene.truth.items()))
    before, after = (snr(truth.ravel(), x.ravel()) for x in (scene.audio, result[output]))
    gap = result.convergence.gap if result.convergence else None
    return before, after, np.nan if gap is None else gap


def main(folder: Path | None = None) -> None:
    groups: dict[str, list[Path | None]] = {"demo": [None]}
    groups["songs"] = [*sorted(folder.glob("*/"))] if folder else []
    music = {key: [stems_of(s, _SECONDS, _RATE) for s in songs] for key, songs in groups.items()}
    for name in SCENES:
        line = f"{name:18}"
        for key in filter(music.get, music):
            before, after, gap = np.array([measure(name, stems) for stems in music[key]]).T
            line += f"  {key}: {before.mean():5.1f} → {after.mean():4.1f} dB, gap {gap.max():.0e}"
        print(line, flush=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
