"""`proxsep run run.json`."""

import warnings
from argparse import ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

from proxsep.cli.flags import STANDARD_INPUT, decibels
from proxsep.errors import ProxsepWarning, UsageError
from proxsep.jobs.record import Record, file_digest
from proxsep.registry import describe_plugins


def repeat(
    record: Record, options: Namespace, extra: dict[str, Path], data: dict[str, Path]
) -> None:
    """Take from an earlier run whatever the command line leaves open."""
    earlier = record["input"]
    defaults: dict[str, Any] = dict(record["options"])
    if options.format:
        defaults.pop("depth", None)
    files = options.inputs or [Path(earlier["path"])]
    on_disk = len(files) == 1 and files[0] != STANDARD_INPUT and files[0].is_file()
    same = on_disk and file_digest(files[0]) == earlier["sha256"]
    if on_disk and not same and not options.inputs:
        warnings.warn(f"'{files[0]}' has changed since that run.", ProxsepWarning, stacklevel=1)
    if same or not options.inputs:
        if options.start is None and options.duration is None:
            defaults |= {"start": earlier.get("start"), "duration": earlier.get("duration")}
        for name, file in record["extra_inputs"].items():
            extra.setdefault(name, Path(file["path"]))
    for name, file in record.get("data", {}).items():
        # Data along time belongs to its recording, as an extra input does.
        if name not in data and (same or not options.inputs or not file.get("along")):
            path = data[name] = Path(file["path"])
            if path.is_file() and file_digest(path) != file["sha256"]:
                warnings.warn(f"'{path}' has changed since that run.", ProxsepWarning, stacklevel=1)
    options.save = options.save or record.get("saved")
    if STANDARD_INPUT in [*files, *extra.values(), *data.values()]:
        raise UsageError("that run read standard input. Give its audio again, as a file or with -.")
    loaded = {file["sha256"] for file in describe_plugins().values()}
    for name, file in record["plugins"].items():
        if file["sha256"] not in loaded:
            message = f"that run used the plugin file '{name}', which has changed or is not given."
            warnings.warn(message, ProxsepWarning, stacklevel=1)
    options.inputs = files
    for key in ("plan", "without", "chunk", "format", "depth", "start", "duration"):
        if getattr(options, key) is None:
            setattr(options, key, defaults.get(key))
    if options.gain is None and defaults.get("gain") is not None:
        try:
            options.gain = decibels(str(defaults["gain"]))
        except ArgumentTypeError as error:
            raise UsageError(f"{options.spec}: options.gain: {error}") from None
