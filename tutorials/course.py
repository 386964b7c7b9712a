"""What the notebooks share: the look of their figures, and the marking of their exercises."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np

from proxsep.operators import STFT


def panels(columns: int, rows: int = 1, *, height: float = 2.8, **options: object) -> np.ndarray:
    """The axes of a new figure as wide as the page. `options` go to `plt.subplots`."""
    size = (9, height * rows)
    return plt.subplots(rows, columns, figsize=size, layout="constrained", **options)[1]


def draw_spectrograms(signals: Mapping[str, np.ndarray], rate: int, *, columns: int = 0) -> None:
    """Mono signals of one length up to 4 kHz, on one scale of 60 dB. By default in one row."""
    stft = STFT(len(next(iter(signals.values()))), length=2 * round(0.023 * rate), rate=rate)
    kept = stft.frequencies <= 4000
    levels = [20 * np.log10(np.abs(stft @ x)[:, kept].T + 1e-12) for x in signals.values()]
    top = np.max(levels)
    extent = (stft.times[0], stft.times[-1], 0, stft.frequencies[kept][-1] / 1000)
    columns = columns or len(signals)
    rows = len(signals) // columns
    axes = panels(columns, rows, height=2.8 if rows == 1 else 2, squeeze=False)
    for axis, name, level in zip(axes.flat, signals, levels, strict=True):
        picture = axis.imshow(
            level - top, "magma", vmin=-60, vmax=0, origin="lower", aspect="auto", extent=extent
        )
        axis.set(title=name, xlabel="time (s)", ylabel="frequency (kHz)")
        axis.label_outer()
    plt.colorbar(picture, ax=axes, label="dB", pad=0.01)
    plt.show()


def distance(estimate: np.ndarray, truth: np.ndarray) -> float:
    """‖estimate − truth‖ / ‖truth‖."""
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def mark(is_right: bool, hint: str) -> None:
    """Say whether the answer to an exercise is right, and give the hint if it is not."""
    print("Correct." if is_right else f"Not yet. {hint}")
