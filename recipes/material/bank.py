"""Stems on disk: one file of samples, and an index."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Stem(NamedTuple):
    kind: str
    audio: np.ndarray
    beat: float = 0.0  # in samples, from a first beat at sample 0; 0 if there is no known grid


class Bank:
    """The stems of some splits, such as "training" or "validation", by their kind."""

    def __init__(self, folder: Path, *splits: str) -> None:
        self.stems: dict[str, list[Stem]] = {}
        for split in splits:
            samples = np.asarray(np.memmap(Path(folder, f"{split}.pcm"), np.int16, "r"))
            for kind, start, stop, beat in json.loads(Path(folder, f"{split}.json").read_text()):
                self.stems.setdefault(kind, []).append(Stem(kind, samples[start:stop], beat))


def write_bank(folder: Path, split: str, stems: Iterable[Stem]) -> None:
    """Each stem is stored at full scale. The index comes last, and marks the bank as whole."""
    folder.mkdir(parents=True, exist_ok=True)
    index, start = [], 0
    with (folder / f"{split}.pcm").open("wb") as file:
        for kind, audio, beat in stems:
            peak = np.abs(audio).max()
            if peak > 1e-6:
                file.write(np.rint(audio * (32000 / peak)).astype(np.int16).tobytes())
                index.append((kind, start, start + audio.size, beat))
                start += audio.size
    (folder / f"{split}.json").write_text(json.dumps(index))
