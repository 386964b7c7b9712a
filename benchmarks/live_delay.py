"""The real delay of `proxsep stream` between a clocked recorder and a clocked player.

python -m benchmarks.live_delay [--spec denoise] [--latency 50ms] [--rate 16000] [--buffer 0.1]

The two behave like arecord and aplay with that buffer. Halfway, the player stops for two seconds.
The delay of what is played comes from finding it in what was recorded, so it trusts nothing that
proxsep prints. Run it with nothing else on the machine.
"""

import argparse
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import IO

import numpy as np
from scipy.signal import correlate

_PERIOD, _STALL, _SETTLING = 0.02, 2.0, 2.0  # seconds


def melody(seconds: float, rate: int) -> np.ndarray:
    """Notes that never repeat, with rests between them, as 16-bit samples over faint noise."""
    rng, note = np.random.default_rng(0), np.arange(round(0.2 * rate)) / rate
    swell = np.sin(np.pi * np.minimum(note / 0.15, 1)) ** 2
    chords = rng.uniform(200, 3000, (round(seconds / 0.2), 4, 1))
    audio = (np.sin(2 * np.pi * chords * note).sum(axis=1) * swell).ravel()
    return (3000 * audio + 30 * rng.standard_normal(audio.size)).astype("<i2")


@dataclass
class Devices:
    """Times count from the moment when the recorder takes its first sample."""

    rate: int
    buffer: float
    start: float = field(default_factory=time.monotonic)
    played: list[tuple[float, np.ndarray]] = field(default_factory=list)
    underruns: list[float] = field(default_factory=list)

    def now(self) -> float:
        return time.monotonic() - self.start

    def sleep_until(self, moment: float) -> None:
        time.sleep(max(0.0, moment - self.now()))

    def record(self, audio: np.ndarray, pipe: IO[bytes]) -> None:
        """If the pipe blocks it for longer than its buffer lasts, it loses what is in there."""
        period, first = round(_PERIOD * self.rate), 0
        with suppress(BrokenPipeError), pipe:
            while first < audio.size:
                self.sleep_until((first + period) / self.rate)
                pipe.write(audio[first : first + period].tobytes())
                pipe.flush()
                first += period
                if self.now() - first / self.rate > self.buffer:
                    first = round(self.now() * self.rate)

    def play(self, pipe: IO[bytes], stall_at: float) -> None:
        """It starts when its buffer is full, and does so again whenever that has run empty."""
        period, waiting = round(_PERIOD * self.rate), []
        end: float | None = None  # of what the buffer holds, while it plays
        while len(data := _read(pipe, 2 * period)) == 2 * period:
            if end is not None and self.now() > end:
                self.underruns.append(end)
                end = None
            waiting.append(np.frombuffer(data, "<i2"))
            if end is None and len(waiting) < round(self.buffer / _PERIOD):
                continue
            end = self.now() if end is None else end
            for samples in waiting:
                self.played.append((end, samples))
                end += period / self.rate
            waiting.clear()
            self.sleep_until(end - self.buffer + _PERIOD)
            if self.now() > stall_at:
                time.sleep(_STALL)
                end, stall_at = None, np.inf

    def delays(self, audio: np.ndarray, begin: float, end: float) -> list[float]:
        """Of each 0.4 s that was played between two times, if it can be found in `audio`."""
        periods = [each for each in self.played if begin <= each[0] < end]
        found, count = [], round(0.4 / _PERIOD)
        for first in range(0, len(periods) - count, count):
            heard = np.concatenate([x for _, x in periods[first : first + count]]).astype(float)
            at = int(correlate(audio.astype(float), heard, "valid").argmax())
            if heard.any() and np.corrcoef(audio[at : at + heard.size], heard)[0, 1] > 0.5:
                found.append(periods[first][0] - at / self.rate)
        return found


def _read(pipe: IO[bytes], count: int) -> bytes:
    """Without reading ahead, which would be one more buffer."""
    data = b""
    while len(data) < count and (more := os.read(pipe.fileno(), count - len(data))):
        data += more
    return data


def measure(options: argparse.Namespace, *flags: str) -> None:
    audio, half = melody(options.seconds, options.rate), options.seconds / 2
    command = [sys.executable, "-m", "proxsep", "stream", options.spec, *flags]
    command += ["--rate", str(options.rate), "--latency", options.latency]
    print(" ".join(command[2:]), flush=True)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdin and process.stdout
        devices = Devices(options.rate, options.buffer)
        threading.Thread(target=devices.record, args=(audio, process.stdin)).start()
        devices.play(process.stdout, half)
    if process.returncode or not devices.played or devices.played[0][0] > half - 2 * _SETTLING:
        raise SystemExit("It failed, or started too late. Try more --seconds.")
    print(f"  the first sound comes after {devices.played[0][0]:.1f} s")
    spans = {
        "after the start": (devices.played[0][0] + _SETTLING, half),
        "after the stall": (half + _STALL + _SETTLING, options.seconds),
    }
    for name, (begin, end) in spans.items():
        delays = 1000 * np.array(devices.delays(audio, begin, end) or [np.nan])
        gaps = sum(begin <= moment < end for moment in devices.underruns)
        print(
            f"  {name}: {np.median(delays):.0f} ms late "
            f"({delays.min():.0f} to {delays.max():.0f}), {gaps} underruns",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spec", default="denoise")
    parser.add_argument("--latency", default="50ms")
    parser.add_argument("--rate", type=int, default=16000)
    parser.add_argument("--buffer", type=float, default=0.1, help="of each device, in seconds")
    parser.add_argument("--seconds", type=float, default=40)
    options = parser.parse_args()
    measure(options)
    measure(options, "--live")


if __name__ == "__main__":
    main()
