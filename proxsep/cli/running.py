"""`proxsep run`."""

import functools
import sys
import traceback
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from proxsep.audio.album import natural_key
from proxsep.audio.formats import OutputFormat
from proxsep.cli import finishing
from proxsep.cli.flags import STANDARD_INPUT, named_files
from proxsep.cli.inspecting import spec_from
from proxsep.cli.outcomes import outcome, short
from proxsep.cli.piped import renamed, saved_standard_input
from proxsep.cli.repeating import repeat
from proxsep.cli.terminal import describe, exit_status, progress_bar, progress_lines, say, show
from proxsep.errors import UsageError
from proxsep.jobs.inputs import find_audio, song_titles
from proxsep.jobs.job import Job, Records, run_job
from proxsep.jobs.names import result_names
from proxsep.jobs.record import read_record
from proxsep.jobs.recording import Track
from proxsep.jobs.saving import saved_files
from proxsep.jobs.workers import run_tasks
from proxsep.plan.fast.rewrites import chosen_rewrites
from proxsep.running.separation import Options
from proxsep.spec.documents import find_spec
from proxsep.spec.given import check_data, check_inputs
from proxsep.spec.spec import final_blueprint


def run(options: Namespace) -> int:
    with ExitStack() as cleanup:
        return _run_all(*_jobs(options, cleanup), options)


def _run_all(jobs: list[Job], errors: list[Exception], options: Namespace) -> int:
    for error in errors:
        say(f"proxsep: error: {error}")
    count = sum(len(job.tracks) for job in jobs)
    label = jobs[0].input.name if count == 1 else f"{count} files"
    total = len(jobs) + len(errors)
    with progress_bar(label) as progress:
        work: Callable[[Job], Records | None] = run_job if sys.stderr.isatty() else _run_logged
        if len(jobs) == 1 and not options.scheduler:
            work = functools.partial(run_job, progress=progress)
        answers = run_tasks(
            work,
            jobs,
            jobs=options.jobs,
            scheduler=options.scheduler,
            label=lambda job: str(job.input),
        )
        for done, (index, answer) in enumerate(answers, 1):
            progress(done / len(jobs))
            if isinstance(answer, Exception):
                errors.append(answer)
                _complain(jobs[index], answer, options.traceback)
            else:
                show(outcome(jobs[index], answer))
    if errors and total > 1:
        say(f"proxsep: {len(errors)} of {total} inputs failed.")
    return min(map(exit_status, errors), default=0)


def _run_logged(job: Job) -> Records | None:
    """One file of a collection can take long too, so its own process says how far it is."""
    with progress_lines(renamed(str(job.input), job.piped)) as progress:
        return run_job(job, progress)


def _complain(job: Job, error: Exception, with_traceback: bool) -> None:
    if with_traceback:
        traceback.print_exception(error)
    message = describe(error)
    if not any(str(track.input) in message for track in job.tracks):
        message = f"{job.input if job.input == job.piped else short(job.input)}: {message}"
    say(f"proxsep: error: {renamed(message, job.piped)}")


def _jobs(options: Namespace, cleanup: ExitStack) -> tuple[list[Job], list[Exception]]:
    """A job for each recording, and the errors of the inputs that give none."""
    spec, file_flags = spec_from(options), finishing.take_file_flags(options)
    places = [*filter(None, [options.output, options.to and finishing.place_of(options.to)])]
    extra, data = named_files(options.input, "--input"), named_files(options.data, "--data")
    piped = _read_pipe(options, [extra, data], places[0], cleanup)
    if record := read_record(find_spec(options.spec)):
        repeat(record, options, file_flags, extra, data)
    if not options.inputs:
        raise UsageError(f"give audio to work on, as in: proxsep run {options.spec} song.wav")
    check_inputs(spec, extra)
    check_data(spec, data)
    draft = final_blueprint(spec)
    saved = saved_files(draft, options.save if options.save and options.output else ())
    mix = finishing.mix_of(file_flags, draft.audio_names) if file_flags else None
    if options.loudness is not None and not draft.audio_names:
        raise UsageError("the spec has no audio output, so there is nothing for --loudness.")
    how = Options(options.plan or "fast", tuple(options.without or ()), options.chunk)
    chosen_rewrites(how.plan, how.without)
    format = OutputFormat(options.format or "wav", options.depth)
    # Dask workers have working directories of their own.
    anchor = Path.cwd() if options.scheduler else Path()
    tracks, errors = _tracks(options, places, [*extra.values(), *data.values()], anchor)
    if extra and len(tracks) > 1:
        raise UsageError("--input belongs to one recording, so give one INPUT with it.")
    if options.gapless and errors:  # the others would be joined wrongly
        raise errors[0]
    return [
        Job(
            spec,
            recording,
            extra_inputs={key: anchor / path for key, path in extra.items()},
            data={key: anchor / path for key, path in data.items()},
            saved=saved,
            options=how,
            format=format,
            level=finishing.level_of(options),
            mix=mix,
            start=options.start or 0.0,
            duration=options.duration,
            report=options.report,
            overwrite=options.overwrite,
            piped=piped,
        )
        for recording in ([tuple(tracks)] if options.gapless else [(track,) for track in tracks])
    ], errors


def _tracks(
    options: Namespace, places: list[Path], also_read: list[Path], anchor: Path
) -> tuple[list[Track], list[Exception]]:
    """Each input file, with where its results go. `places` are not searched for inputs."""
    files: list[Path] = []
    titles: dict[Path, str] = {}
    errors: list[Exception] = []
    for path in options.inputs:
        try:
            found = find_audio(path, *places)
            files += sorted(found, key=natural_key) if options.gapless else found
            titles |= song_titles(path, found)
        except UsageError as error:
            errors.append(error)
    names = result_names(files, options.output, titles)
    read, finished, protected = [*files, *also_read], {}, defaultdict(list)
    if options.to:
        finished = finishing.finished_files(options.to, names, read, gapless=options.gapless)
    if options.overwrite:
        finishing.spare_originals(finished, options.inputs)
    for file in read:
        for path in (file.resolve(), file.parent.resolve() / file.name):
            protected[path.parent].append(path.name)
    tracks = []
    for file, name in names.items():
        folder = options.output and anchor / options.output / name
        mixed = anchor / finished[file] if finished else None
        tracks.append(
            Track(anchor / file, folder, mixed, tuple(protected[folder and folder.resolve()]))
        )
    return tracks, errors


def _read_pipe(
    options: Namespace, named: list[dict[str, Path]], place: Path, cleanup: ExitStack
) -> Path | None:
    """Put a copy of standard input in the place of -, and return it."""
    others = [path for files in named for path in files.values()]
    readers = [*options.inputs, *others].count(STANDARD_INPUT)
    if not readers:
        return None
    if readers > 1:
        raise UsageError("standard input can be read only once, so give - only once.")
    copy = cleanup.enter_context(saved_standard_input(place))
    options.inputs = [copy if path == STANDARD_INPUT else path for path in options.inputs]
    for files in named:
        files.update({name: copy for name, path in files.items() if path == STANDARD_INPUT})
    return copy
