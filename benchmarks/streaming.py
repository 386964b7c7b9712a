"""Streams against whole files: quality by latency, and cost.

python -m benchmarks.streaming quality SONGS SPEECH [--latency MS...] [--picture FILE]
python -m benchmarks.streaming loss SONGS SPEECH [--loops FOLDER] [--tuning] [--only CASE...]
python -m benchmarks.streaming cost SONGS SPEECH [--seconds S] [--against FOLDER]

SPEECH has a folder for each utterance, with input.* and restored.*. `loss` gives the SDR that a
stream has less than the whole file, also with loud drums. Its folder of loops has music in other/,
and beats with "bpm" in their names in drums/. `cost` streams a song at 44.1 kHz in a loop, and
gives each tenth of the time a line. Run it with nothing else on the machine. With `--against`, it
takes turns with another checkout, and gives this one's processor time over the other's.
"""

import argparse
import functools
import math
import resource
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal
import soundfile
from matplotlib.figure import Figure

from benchmarks.other_checkout import processes

# A worker loads this file before it has chosen its checkout, so proxsep is imported late.

_RATE, _LOOP = 44100, 6  # in hertz, and the seconds of a mixture of loops
Clip = tuple[np.ndarray, np.ndarray, int]  # the input, the true outputs and the rate


def solved(spec: str, audio: np.ndarray, rate: int, latency: float | None) -> np.ndarray:
    """The outputs, lined up with the input. Without a latency, those of the whole file."""
    import proxsep

    if latency is None:
        return np.stack(list(proxsep.run(spec, audio, rate).values()))
    stream = proxsep.Stream(spec, rate, latency=latency)
    blocks = stream.process(audio), stream.flush()
    return np.stack([np.append(*(b[name] for b in blocks))[stream.latency :] for name in blocks[0]])


def score(truths: np.ndarray, found: np.ndarray) -> float:
    """The mean SDR of several stems, or the scale-invariant SDR of one."""
    from proxsep.evaluation import bss_eval, snr

    if len(truths) > 1:
        return float(np.mean(bss_eval(truths, found)[0]))
    return snr(truths[0] * (found[0] @ truths[0]) / (truths[0] @ truths[0]), found[0])


def songs(folder: Path, seconds: float, louder: float = 0) -> Iterator[Clip]:
    """With the drums `louder` by so many decibels."""
    from benchmarks.scenes import stems_of

    for song in sorted(folder.glob("*/")):
        music, drums = stems_of(song, seconds, _RATE).values()
        stems = np.stack([music, drums * 10 ** (louder / 20)])
        yield stems.sum(axis=0), stems, _RATE


def mixture(music: Path, beat: Path, louder: float) -> Clip:
    """The beginnings of both, with the beat `louder` than the music by so many decibels."""
    stems = np.stack([_beginning(music), _beginning(beat)])
    stems *= np.array([[0.05], [0.05 * 10 ** (louder / 20)]]) / stems.std(axis=1, keepdims=True)
    return stems.sum(axis=0), stems, _RATE


def pairs(folder: Path, count: int, *, tuning: bool) -> list[tuple[Path, Path]]:
    """Music and beats. Every other file serves for tuning, and the rest for scoring."""
    random, chosen = np.random.default_rng(0), []
    for pattern in ("other/*", "drums/*bpm*"):
        files = sorted(folder.glob(pattern))[tuning::2]
        files = [file for file in files if soundfile.info(file).duration >= _LOOP]
        chosen.append([files[i] for i in np.resize(random.permutation(len(files)), count)])
    return list(zip(*chosen, strict=True))


def _beginning(file: Path) -> np.ndarray:
    import proxsep

    audio, rate = proxsep.read_audio(file, duration=_LOOP)
    return scipy.signal.resample_poly(audio.mean(axis=0), _RATE, rate)


def speech(folder: Path) -> Iterator[Clip]:
    from proxsep.evaluation.songs import find_songs

    for song in find_songs(folder, ["restored"]):
        signals, rate = song.load()
        yield signals["input"][0], signals["restored"], rate


def quality(options: argparse.Namespace) -> None:
    music = list(songs(options.songs, options.seconds or 10))
    material = {"hpss": music, "hpss-median": music, "denoise": list(speech(options.speech))}
    figure = Figure(figsize=(8, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    for spec in options.only or material:
        scores = []
        for latency in (None, *(ms / 1000 for ms in options.latency)):
            start = time.process_time()
            scores.append(
                np.mean([score(t, solved(spec, x, r, latency)) for x, t, r in material[spec]])
            )
            work = (time.process_time() - start) / sum(x.size / r for x, _, r in material[spec])
            print(
                f"{spec:12} {latency or 'whole':>6}  {scores[-1]:5.2f} dB  {work:.2f} cores",
                flush=True,
            )
        axes = right if spec == "denoise" else left
        [line] = axes.semilogx(options.latency, scores[1:], "o-", label=spec)
        axes.axhline(scores[0], color=line.get_color(), ls=":", label="on the whole file")
    for axes, title, unit in ((left, "Songs", "SDR"), (right, "Noisy speech", "SI-SDR")):
        axes.set(title=title, xlabel="latency in ms", ylabel=f"{unit} in dB")
        axes.set_xticks(options.latency, [f"{ms:g}" for ms in options.latency])
        axes.minorticks_off()
        axes.legend(fontsize="small")
    if options.picture:
        figure.savefig(options.picture, dpi=100)


def _cases(options: argparse.Namespace, *usual: str) -> Iterator[tuple[str, float]]:
    """Specs, and latencies in seconds."""
    for case in options.only or usual:
        spec, milliseconds = case.split("@")
        yield spec, float(milliseconds) / 1000


def loss(options: argparse.Namespace) -> None:
    material: dict[str, list[Clip]] = {}
    for louder in () if options.tuning else (0, 9):
        material[f"songs, drums {louder:+} dB"] = [
            *songs(options.songs, options.seconds or 10, louder)
        ]
    chosen = pairs(options.loops, 32, tuning=options.tuning) if options.loops else []
    for louder, part in ((6, chosen[:20]), (-6, chosen[20:])) if chosen else ():
        material[f"loops, drums {louder:+} dB"] = [mixture(*pair, louder) for pair in part]
    for spec, latency in _cases(options, "hpss@250"):
        for name, clips in material.items():
            whole, live = (
                np.array([score(t, solved(spec, x, r, each)) for x, t, r in clips])
                for each in (None, latency)
            )
            print(
                f"{spec} at {1000 * latency:g} ms, {len(clips):2} {name}: {whole.mean():5.2f} dB "
                f"on the whole file, {np.mean(whole - live):5.2f} less in the mean, "
                f"{np.max(whole - live):5.2f} at worst",
                flush=True,
            )


def _played(spec: str, folder: Path) -> np.ndarray:
    from recipes import damage

    song = next(songs(folder, 10))[0]
    noisy = damage.at_snr(song, damage.noise("pink", song.size, _RATE), 10)
    return noisy if spec == "denoise" else song


@functools.lru_cache(maxsize=1)
def _running(spec: str, latency: float) -> Any:
    import proxsep

    return proxsep.Stream(spec, _RATE, latency=latency)


def _processor_time(spec: str, latency: float, audio: np.ndarray) -> float:
    """For the next audio of a stream, in blocks of 1024 samples."""
    from proxsep.base.threads import limit_libraries, use_threads

    with warnings.catch_warnings(action="ignore"), use_threads(1), limit_libraries():
        stream, start = _running(spec, latency), time.process_time()
        for first in range(0, audio.size, 1024):
            stream.process(audio[first : first + 1024])
        return time.process_time() - start


def cost_against(options: argparse.Namespace) -> None:
    pools, seconds = processes(options.against), math.ceil(options.seconds or 30)
    for spec, latency in _cases(
        options, "hpss@50", "hpss@100", "hpss@250", "denoise@50", "denoise@100"
    ):
        turns = np.resize(_played(spec, options.songs), (seconds, _RATE))
        times = [
            [pool.submit(_processor_time, spec, latency, x).result() for pool in pools]
            for x in turns
        ]
        ours, theirs = np.mean(times, axis=0)
        print(
            f"{spec} at {1000 * latency:g} ms: {ours:.3f} cores against {theirs:.3f}, "
            f"which is {ours / theirs:.2f}",
            flush=True,
        )


def cost(options: argparse.Namespace) -> None:
    if options.against:
        return cost_against(options)
    seconds = options.seconds or 60
    for spec, latency in _cases(options, "hpss@250", "hpss@100", "denoise@50"):
        audio = _played(spec, options.songs)
        stream = _running(spec, latency)
        hop, times, peaks = stream._lines[0].window.step, [], []
        for first in range(0, round(seconds * _RATE), hop):
            block, start = audio.take(range(first, first + hop), mode="wrap"), time.perf_counter()
            stream.process(block)
            times.append((time.perf_counter() - start) * _RATE / hop)
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
        tenths = np.array_split(np.array([times, peaks]), 10, axis=1)
        print(
            f"{spec} at {1000 * latency:g} ms, hops of {1000 * hop / _RATE:.0f} ms: "
            f"{np.mean(times):.2f} cores, {np.sum(np.array(times) >= 1)} of {len(times)} hops "
            f"late, the longest {max(times):.2f}\n"
            f"  cores by tenth: {' '.join(f'{each[0].mean():.2f}' for each in tenths)}\n"
            f"  peak MB:        {' '.join(f'{each[1].max():4.0f}' for each in tenths)}",
            flush=True,
        )


def main() -> None:
    from proxsep.base.threads import limit_libraries, use_threads

    parser = argparse.ArgumentParser(description=__doc__)
    measures = {"quality": quality, "loss": loss, "cost": cost}
    parser.add_argument("measure", choices=measures)
    parser.add_argument("songs", type=Path)
    parser.add_argument("speech", type=Path)
    parser.add_argument("--latency", type=float, nargs="+", default=[50, 100, 250, 500])
    parser.add_argument("--seconds", type=float)
    parser.add_argument(
        "--only", nargs="+", help="specs, or for `loss` and `cost` such as hpss@250"
    )
    parser.add_argument("--picture", type=Path)
    parser.add_argument("--loops", type=Path)
    parser.add_argument("--tuning", action="store_true", help="the loops that are not scored")
    parser.add_argument("--against", type=Path, help="another checkout")
    options = parser.parse_args()
    with warnings.catch_warnings(action="ignore"), use_threads(1), limit_libraries():
        measures[options.measure](options)


if __name__ == "__main__":
    main()
