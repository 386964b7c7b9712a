"""Helpers for tests that drive the command line."""

import json
import subprocess
import sys
import time

import numpy as np
import soundfile

PROXSEP = [sys.executable, "-m", "proxsep"]


def write_song(path, *, seconds=0.5, rate=8000, channels=1, seed=0, level=0.1):
    time = np.arange(round(seconds * rate)) / rate
    audio = np.random.default_rng(seed).standard_normal((time.size, channels))
    audio = level * (audio * (time % 0.25 < 0.02)[:, None] + np.sin(2000 * time)[:, None])
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        soundfile.write(file, audio, rate, "FLOAT", format="WAV")
    return path


def read(path):
    return soundfile.read(path, always_2d=True)[0].T


def record(folder):
    return json.loads((folder / "run.json").read_text())


def snapshot(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def spawn(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*PROXSEP, *map(str, arguments)], **pipes, **options)


def wait_until(condition, seconds=180):
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.02)
    return found
