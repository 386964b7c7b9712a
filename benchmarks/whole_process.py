"""Time and peak memory of whole commands, from start-up to written files. Needs Linux."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.material import RATE

_LIBROSA = """
import sys, librosa, soundfile
audio, rate = librosa.load(sys.argv[1], sr=None, mono=False)
for name, stem in zip("hp", librosa.effects.hpss(audio)):
    soundfile.write(f"{sys.argv[1]}.{name}.wav", stem.T, rate, "FLOAT")
"""
# A process inherits its parent's peak memory, so a small one in between does the measuring.
_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def start_up(stereo: np.ndarray, repeats: int = 5) -> None:
    """The command spares pylops its import of JAX, so the bare imports are spared it too."""
    print("One second of stereo, whole process")
    imports = "import os; os.environ['JAX_PYLOPS'] = '0'; import pylops, pyproximal, numba"
    turns = [[_measure(stereo, 1, script=s)[0] for s in (None, imports)] for _ in range(repeats)]
    ours, theirs = np.median(turns, axis=0)
    print(f"  {ours:.2f} s, against {theirs:.2f} s for the imports: {ours - theirs:.2f} s more")


def song_against_librosa(stereo: np.ndarray) -> None:
    print("Four minutes of stereo, whole process")
    _show("hpss", _measure(stereo, 240))
    _show("librosa", _measure(stereo, 240, script=_LIBROSA))


def long_files(stereo: np.ndarray) -> None:
    print("Long and wide files, whole process")
    _show("hpss, 8 channels at 96 kHz, 30 s", _measure(np.tile(stereo, (4, 1)), 30, rate=96000))
    for spec in ("hpss", "hpss-learned"):
        _show(f"{spec}, an hour of stereo", _measure(stereo, 3600, spec=spec))


def _show(label: str, measured: tuple[float, float]) -> None:
    print(f"  {label:34}{measured[0]:7.1f} s {measured[1]:6.0f} MB", flush=True)


def _measure(
    audio: np.ndarray,
    seconds: int,
    *,
    rate: int = RATE,
    spec: str = "hpss",
    script: str | None = None,
) -> tuple[float, float]:
    """The seconds and the megabytes that a command takes, on `audio` repeated to this length."""
    with tempfile.TemporaryDirectory() as folder:
        song, total = Path(folder, "song.wav"), seconds * rate
        with soundfile.SoundFile(song, "w", rate, len(audio), "PCM_16") as file:
            for first in range(0, total, audio.shape[1]):
                file.write(audio.T[: total - first])
        command = ["-c", script, song] if script else ["-m", "proxsep", "run", spec, song]
        start = time.perf_counter()
        kilobytes = subprocess.check_output(
            [sys.executable, "-c", _PEAK, sys.executable, *map(str, command)], cwd=folder
        )
        return time.perf_counter() - start, int(kilobytes) * 1024 / 1e6
