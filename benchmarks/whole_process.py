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


def song_against_librosa(stereo: np.ndarray) -> None:
    print("Four minutes of stereo, whole process")
    ours = _measure("proxsep run hpss", stereo, minutes=4)
    theirs = _measure("librosa script", stereo, minutes=4, script=_LIBROSA)
    print(f"  {theirs / ours:.1f} times as fast")


def hour_against_six_minutes(stereo: np.ndarray) -> None:
    print("Long stereo files, whole process")
    short, long = (_measure(f"{n} minutes", stereo, minutes=n) for n in (6, 60))
    print(f"  {long / short:.1f} times as long")


def _measure(label: str, stereo: np.ndarray, *, minutes: int, script: str | None = None) -> float:
    with tempfile.TemporaryDirectory() as folder:
        song, total = Path(folder, "song.wav"), minutes * 60 * RATE
        with soundfile.SoundFile(song, "w", RATE, 2, "PCM_16") as file:
            for first in range(0, total, stereo.shape[1]):
                file.write(stereo.T[: total - first])
        command = ["-c", script, song] if script else ["-m", "proxsep", "run", "hpss", song]
        start = time.perf_counter()
        kilobytes = subprocess.check_output(
            [sys.executable, "-c", _PEAK, sys.executable, *map(str, command)], cwd=folder
        )
        seconds = time.perf_counter() - start
    print(f"  {label:17}{seconds:7.1f} s {int(kilobytes) * 1024 / 1e6:6.0f} MB")
    return seconds
