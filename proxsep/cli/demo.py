"""`proxsep demo`."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from proxsep.audio.atomic import atomic_file
from proxsep.audio.writing import AudioWriter, OutputFormat
from proxsep.cli.inspecting import spec_from
from proxsep.cli.running import outcome
from proxsep.cli.terminal import progress_bar, show
from proxsep.demo import demo_piece
from proxsep.errors import UsageError
from proxsep.evaluation.metrics import bss_eval, snr
from proxsep.jobs.job import REPORT_NAME, Job, run_job
from proxsep.result import Result
from proxsep.spec.spec import blueprint

_RATE = 44100
_NAME = "proxsep-demo"  # the demo replaces what has this name, without asking


def demo(options: Namespace) -> int:
    spec, truth = spec_from(options), demo_piece(rate=_RATE)
    if spec.inputs or not truth.keys() <= set(blueprint(spec).output_names):
        raise UsageError(f"the demo takes a spec that makes {' and '.join(truth)} from the input.")
    scores: dict[str, dict[str, float]] = {}

    def score(result: Result) -> dict[str, dict[str, float]]:
        found = bss_eval(np.array(list(truth.values())), np.array([result[s][0] for s in truth]))
        for row, stem in enumerate(truth):
            scores[stem] = {"SDR": found.sdr[row], "SIR": found.sir[row], "SAR": found.sar[row]}
            scores[stem]["SNR"] = snr(truth[stem], result[stem][0])
        return scores

    mixture, folder = options.output / f"{_NAME}.wav", options.output / _NAME
    _save(mixture, np.sum(list(truth.values()), axis=0))
    with progress_bar(spec.name) as progress:
        record = run_job(Job(spec, mixture, folder, report=True, overwrite=True), progress, score)
    show(f"{spec.name} on {mixture}, scored against its true stems (dB, higher is better):\n")
    show(" " * 12 + "".join(f"{metric:>7}" for metric in next(iter(scores.values()))))
    for stem, row in scores.items():
        show(f"{stem:12}" + "".join(f"{value:7.1f}" for value in row.values()))
    show(f"\n{folder}: {outcome(record)}\nOpen {folder / REPORT_NAME} to see and hear the result.")
    return 0


def _save(path: Path, audio: np.ndarray) -> None:
    size = {"rate": _RATE, "channels": 1, "samples": audio.size}
    with (
        atomic_file(path) as temporary,
        AudioWriter(temporary, format=OutputFormat(), label="the demo piece", **size) as writer,
    ):
        writer.write(audio[None])
