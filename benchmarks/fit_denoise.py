"""What `proxsep fit` makes of a `denoise` whose weights are 40 times too small.

python -m benchmarks.fit_denoise SONGS DIR

Each song gets white noise at an SNR of 15 dB. Every third is scored, and takes no part in the fit.
"""

import argparse
from pathlib import Path

import numpy as np
import soundfile

import proxsep
from benchmarks.fit_lambda import command
from proxsep.evaluation import snr
from proxsep.evaluation.songs import find_songs

SECONDS, NOISE = 8, 10 ** (-15 / 20)
TERMS = ("sparse", "steady", "brief")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("songs", type=Path, help="a folder of songs with true stems")
    parser.add_argument("folder", type=Path, help="for the pairs and the fit")
    options, scored = parser.parse_args(), []
    for index, song in enumerate(find_songs(options.songs)):
        stems, rate = song.load(duration=SECONDS)
        clean = np.sum(list(stems.values()), axis=0).mean(axis=0)
        noisy = clean + NOISE * clean.std() * np.random.default_rng(index).normal(size=clean.size)
        if index % 3 == 2:
            scored.append((clean, noisy, rate))
            continue
        (pair := options.folder / "pairs" / song.name).mkdir(parents=True, exist_ok=True)
        for name, audio in (("restored", clean), ("input", noisy)):
            soundfile.write(pair / f"{name}.flac", audio / 2, rate, "PCM_24")

    shipped, start = proxsep.load_spec("denoise"), options.folder / "bad.yaml"
    bad = {f"terms.{term}.weight": float(shipped.terms[term].weight) / 40 for term in TERMS}
    start.write_text(shipped.with_params(bad).to_yaml(), encoding="utf-8")
    command("fit", start, options.folder / "pairs", "--param", *bad, "-o", options.folder / "fit")

    print(f"| `denoise` | {' | '.join(TERMS)} | gain in SNR, dB |\n|---|--:|--:|--:|--:|")
    rows = {"badly set": start, "fitted": options.folder / "fit/best.yaml", "as shipped": shipped}
    for name, source in rows.items():
        spec = proxsep.load_spec(source)
        gains = [snr(x, proxsep.run(spec, y, r)["restored"]) - snr(x, y) for x, y, r in scored]
        weights = " | ".join(f"{float(spec.terms[term].weight):.2g}" for term in TERMS)
        print(f"| {name} | {weights} | {np.mean(gains):.1f} |")


if __name__ == "__main__":
    main()
