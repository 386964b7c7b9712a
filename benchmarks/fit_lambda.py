"""From a λ that is 40 times too small, how near `proxsep fit` gets to the best of a fine sweep.

python -m benchmarks.fit_lambda SONGS DIR

Both commands keep their results in DIR, and go on from them.
"""

import argparse
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from proxsep.cli import main as proxsep

SPEC = "hpss-paper"
GRID = np.geomspace(0.125, 0.5, 13).round(3).tolist()  # in steps of 12 %
METRICS = ("SDR", "SNR")


def command(*words: object) -> None:
    with redirect_stdout(sys.stderr):
        if status := proxsep([str(word) for word in words]):
            sys.exit(status)


def scores(songs: Path, folder: Path, values: list[float]) -> dict[float, dict[str, Any]]:
    grid = "lam=" + ",".join(map(str, dict.fromkeys(values)))
    command("sweep", SPEC, songs, "--grid", grid, "-o", folder, "--overwrite")
    means = json.loads((folder / "sweep.json").read_text(encoding="utf-8"))["mean"]
    return {value: means[f"lam={value}"]["scores"]["average"] for value in values}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("songs", type=Path, help="a folder of songs with true stems")
    parser.add_argument("folder", type=Path, help="for the sweep and the fits")
    parser.add_argument("--seeds", type=int, default=1, help="how many fits to make")
    options = parser.parse_args()

    swept = scores(options.songs, options.folder / "sweep", GRID)
    best = max(GRID, key=lambda value: swept[value]["SDR"])
    if best in (GRID[0], GRID[-1]):
        sys.exit(f"The best λ, {best}, lies at the end of the grid. Widen GRID for these songs.")
    rows = {"the best of the sweep": best, "the start": best / 40}
    for seed in range(options.seeds):
        folder = options.folder / f"fit-{seed}"
        flags = ["--param", "lam", "--set", f"lam={best / 40}", "--seed", seed, "-o", folder]
        command("fit", SPEC, options.songs, *flags)
        record = json.loads((folder / "fit.json").read_text(encoding="utf-8"))
        rows[f"the fit, seed {seed}"] = record["best"]["values"]["lam"]

    found = scores(options.songs, options.folder / "sweep", [*GRID, *rows.values()])
    highest = {metric: max(swept[value][metric] for value in GRID) for metric in METRICS}
    print("| | λ | mean SDR | below the best | mean SNR | below the best |\n|---|" + "--:|" * 5)
    for name, value in rows.items():
        cells = (f"{found[value][m]:.2f} | {highest[m] - found[value][m]:.2f}" for m in METRICS)
        print(f"| {name} | {value:.3g} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
