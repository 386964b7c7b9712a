"""`hpss-low-rank`, against the same with a whole singular value decomposition in each prox.

python -m benchmarks.low_rank [SONGS]
"""

import argparse
import functools
from pathlib import Path

import numpy as np

import proxsep
from benchmarks.material import RATE, music
from benchmarks.speed import timed
from proxsep.evaluation import snr
from proxsep.priors import Nuclear


@proxsep.register("prior")
class BySvd(Nuclear):
    """The nuclear norm's prox as the textbook has it."""

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        left, values, right = np.linalg.svd(x.reshape(self.shape), full_matrices=False)
        kept = np.maximum(values - np.float32(tau), 0)
        rank = np.count_nonzero(kept, axis=1).max()
        return ((left[..., :rank] * kept[:, None, :rank]) @ right[:, :rank]).reshape(x.shape)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("songs", nargs="?", type=Path, help="default: the demo piece")
    audio, stems, seconds = music(parser.parse_args().songs, seconds=20).mean(0), {}, {}

    def solve(prior: str, samples: int | None = None) -> None:
        params = {"terms.few_tones.prior": prior}
        stems[prior] = proxsep.run("hpss-low-rank", audio[:samples], RATE, params=params)[
            "percussive"
        ]

    for prior in ("nuclear", "by_svd"):
        solve(prior, RATE)
        seconds[prior] = timed(functools.partial(solve, prior))()
    ours, theirs = seconds.values()
    print(f"{ours:.1f} s against {theirs:.1f} s: {theirs / ours:.1f} times as fast")
    print(f"The stems agree to {snr(stems['by_svd'], stems['nuclear']):.0f} dB.")


if __name__ == "__main__":
    main()
