"""`proxsep fit`."""

import math
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from proxsep import fitting
from proxsep.cli.inspecting import spec_from
from proxsep.cli.scoring import trials_from
from proxsep.cli.terminal import progress_bar, say, show
from proxsep.errors import UsageError
from proxsep.evaluation.tables import aligned
from proxsep.evaluation.trials import Method, timed_data
from proxsep.fitting.examples import Batch, Examples, keep_aside
from proxsep.fitting.record import FILES, Record, read_record
from proxsep.jobs.record import file_digest


def fit(options: Namespace) -> int:
    _check(options)
    spec, folder = spec_from(options), options.output or Path("fit")
    for name in timed_data(spec):
        raise UsageError(
            f"'{name}' runs along time, and a fit on songs cannot cut it into excerpts."
        )
    trials = trials_from(options, [Method.of(spec.name, spec, options.spec)])
    training, kept = keep_aside([trial.song.name for trial in trials], options.validate)
    examples = Examples(trials)
    if training == kept:
        say("proxsep: warning: the only song also validates, which says little about others.")
    else:
        names = ", ".join(kept)
        say(f"proxsep: training on {len(training)} of {len(trials)} songs, validating on {names}.")
    for song in examples.resampled:
        say(f"proxsep: {song} is resampled to {examples.rate} Hz, like the other songs.")
    drawing = {"size": options.batch, "seconds": options.excerpt, "seed": options.seed}
    files = {trial.song.name: (*trial.song.files, *trial.extras.values()) for trial in trials}
    about = {
        "songs": {song: list(map(file_digest, paths)) for song, paths in files.items()},
        "validation_songs": kept,
        "conditions": asdict(trials[0].conditions),
        "batches": drawing,
    }
    with progress_bar(f"fitting {spec.name}") as progress:

        def batches(first: int) -> Iterator[Batch]:
            for step, batch in enumerate(examples.batches(training, first, **drawing), first):
                progress(step / options.steps)
                yield batch

        fitting.train(
            spec,
            options.param,
            batches,
            rate=examples.rate,
            folder=folder,
            validation=[examples.middle(song) for song in kept],
            steps=options.steps,
            loss=options.loss or ("sdr", "snr"),
            optimizer=options.learning_rate,
            hold=options.hold,
            about=about,
            overwrite=options.overwrite,
            progress=say,
        )
    show(f"{_summary(read_record(folder))}\n\n{folder}: {', '.join(FILES)}")
    return 0


def _check(options: Namespace) -> None:
    for flag, least in (("steps", 1), ("batch", 1), ("seed", 0), ("excerpt", 0.01)):
        if not least <= (value := getattr(options, flag)) < math.inf:
            raise UsageError(f"--{flag} takes {least} or more, not {value}.")


def _summary(record: Record) -> str:
    first, best = record.validation[0], record.best
    rows = [
        [name, str(value), str(best["values"][name])] for name, value in first["values"].items()
    ]
    rows.append(["validation loss, dB", f"{first['loss']:.2f}", f"{best['loss']:.2f}"])
    return aligned([["", "start", f"best (step {best['step']})"], *rows])
