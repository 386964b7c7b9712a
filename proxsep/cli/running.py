"""`proxsep run`."""

import functools
import traceback
import warnings
from argparse import Namespace
from collections import defaultdict
from pathlib import Path
from typing import Any

from proxsep.audio.writing import OutputFormat
from proxsep.cli.inspecting import spec_from
from proxsep.cli.terminal import describe, exit_status, progress_bar, say, show
from proxsep.errors import ProxsepWarning, UsageError
from proxsep.jobs.inputs import find_audio, result_names
from proxsep.jobs.job import Job, run_job
from proxsep.jobs.record import Record, file_digest, read_record
from proxsep.jobs.workers import run_tasks
from proxsep.plan.rewrites import chosen_rewrites
from proxsep.registry import plugin_files
from proxsep.separation import Options, check_inputs
from proxsep.spec.documents import find_spec


def run(options: Namespace) -> int:
    jobs, errors = _jobs(options)
    for error in errors:
        say(f"proxsep: error: {error}")
    label = jobs[0].input.name if len(jobs) == 1 else f"{len(jobs)} files"
    total = len(jobs) + len(errors)
    with progress_bar(label) as progress:
        here = len(jobs) == 1 and not options.scheduler
        work = functools.partial(run_job, progress=progress if here else None)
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
                show(f"{_short(jobs[index].folder)}: {outcome(answer)}")
    if errors and total > 1:
        say(f"proxsep: {len(errors)} of {total} inputs failed.")
    return min(map(exit_status, errors), default=0)


def outcome(record: Record | None) -> str:
    if record is None:
        return "finished earlier, so skipped"
    why = {"iterations": "the limit", "tolerance": "within tolerance"}.get(record["stopped"])
    files = ", ".join(record["files"])
    return f"{files} ({record['iterations']} iterations, {why})" if why else files


def _complain(job: Job, error: Exception, with_traceback: bool) -> None:
    if with_traceback:
        traceback.print_exception(error)
    message = describe(error)
    named = "" if str(job.input) in message else f"{_short(job.input)}: "
    say(f"proxsep: error: {named}{message}")


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _jobs(options: Namespace) -> tuple[list[Job], list[Exception]]:
    """A job for each input file, and the errors of the inputs that give none."""
    spec = spec_from(options)
    extra = dict(map(_named_file, options.input))
    if record := read_record(find_spec(options.spec)):
        _repeat(record, options, extra)
    if not options.inputs:
        raise UsageError(f"give audio to work on, as in: proxsep run {options.spec} song.wav")
    check_inputs(spec, extra)
    how = Options(options.plan or "fast", tuple(options.without or ()), options.chunk)
    chosen_rewrites(how.plan, how.without)
    format = OutputFormat(options.format or "wav", options.depth)

    files: list[Path] = []
    errors: list[Exception] = []
    for path in options.inputs:
        try:
            files += find_audio(path, options.output)
        except UsageError as error:
            errors.append(error)
    names = result_names(files)
    if extra and len(names) > 1:
        raise UsageError("--input belongs to one recording, so give one INPUT with it.")
    protected = defaultdict(list)
    for file in [*files, *extra.values()]:
        for place in (file.resolve(), file.parent.resolve() / file.name):
            protected[place.parent].append(place.name)
    # Dask workers have working directories of their own.
    anchor = Path.cwd() if options.scheduler else Path()
    return [
        Job(
            spec,
            anchor / file,
            anchor / options.output / name,
            {key: anchor / path for key, path in extra.items()},
            how,
            format,
            options.start or 0.0,
            options.duration,
            options.report,
            options.overwrite,
            tuple(protected[(options.output / name).resolve()]),
        )
        for file, name in names.items()
    ], errors


def _named_file(text: str) -> tuple[str, Path]:
    name, _, path = text.partition("=")
    if not (name and path):
        raise UsageError(f"--input {text}: expected NAME=FILE.")
    return name, Path(path)


def _repeat(record: Record, options: Namespace, extra: dict[str, Path]) -> None:
    """Take from an earlier run whatever the command line leaves open."""
    earlier = record["input"]
    defaults: dict[str, Any] = dict(record["options"])
    if options.format:
        defaults.pop("depth", None)
    files = options.inputs or [Path(earlier["path"])]
    same = len(files) == 1 and files[0].is_file() and file_digest(files[0]) == earlier["sha256"]
    if not same and not options.inputs and files[0].is_file():
        warnings.warn(f"'{files[0]}' has changed since that run.", ProxsepWarning, stacklevel=1)
    if same or not options.inputs:
        if options.start is None and options.duration is None:
            defaults |= {"start": earlier.get("start"), "duration": earlier.get("duration")}
        for name, file in record["extra_inputs"].items():
            extra.setdefault(name, Path(file["path"]))
    loaded = set(map(file_digest, plugin_files()))
    for name, file in record["plugins"].items():
        if file["sha256"] not in loaded:
            message = f"that run used the plugin file '{name}', which has changed or is not given."
            warnings.warn(message, ProxsepWarning, stacklevel=1)
    options.inputs = files
    for key in ("plan", "without", "chunk", "format", "depth", "start", "duration"):
        if getattr(options, key) is None:
            setattr(options, key, defaults.get(key))
