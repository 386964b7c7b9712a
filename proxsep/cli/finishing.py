"""The flags of `proxsep run` for one finished file: --to and --mix."""

import math
import warnings
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from proxsep.audio.formats import OutputFormat
from proxsep.audio.reading import AUDIO_SUFFIXES, open_audio
from proxsep.cli.flags import mix_gain
from proxsep.errors import ProxsepWarning, UsageError, suggest
from proxsep.jobs.mix import Mix
from proxsep.jobs.stems import Level

_NAME = "{name}"
_PADDING = 0.1  # seconds that a lossy encoder may add


def take_file_flags(options: Namespace) -> Namespace | None:
    """Those that describe the file of --to. What `options` keeps describes the folder.

    Afterwards, `options.output` is None only if no folder is to be written.
    """
    is_file = options.output and options.output.suffix.lower() in AUDIO_SUFFIXES
    if is_file and not (options.to or options.output.is_dir()):
        _warn(
            f"-o names a folder, so '{options.output}' will be one. For one file, use "
            f"--to {options.output}, and --mix NAME=DB for the level of each output."
        )
    if not options.to or options.report or options.save:
        options.output = options.output or options.default_output
    if not options.to:
        if options.mix:
            raise UsageError("--mix needs a file for the mix, as in --to backing.mp3.")
        return None
    own = Namespace(gains=_gains(options.mix), format=OutputFormat.of_file(options.to, None).format)
    if options.format and not options.output and OutputFormat(options.format).format != own.format:
        raise UsageError(
            f"the ending of '{options.to}' sets its format. --format is for the stems, which are "
            "written too if you give -o."
        )
    own.gain, own.loudness, own.depth = options.gain, options.loudness, None
    options.gain = options.loudness = None
    if not (options.format and options.output):
        own.depth, options.depth = options.depth, None
    return own


def level_of(flags: Namespace) -> Level:
    return Level(None if flags.gain == "auto" else flags.gain, flags.loudness)


def mix_of(flags: Namespace, outputs: list[str]) -> Mix:
    """`outputs` are those of the spec that are audio."""
    for name in (name for name in flags.gains if name not in outputs):
        raise UsageError(f"--mix: the spec has no audio output '{name}'. {suggest(name, outputs)}")
    gains = dict.fromkeys(outputs, 0.0) | flags.gains
    mix = Mix(gains, OutputFormat(flags.format, flags.depth), level_of(flags))
    if not mix.heard:
        cause = "--mix mutes every output" if outputs else "the spec has no audio output"
        raise UsageError(f"{cause}, so there is nothing for --to.")
    if len(outputs) > 1 and not flags.gains:
        _warn(
            f"--to adds up {' and '.join(outputs)} as they are, and stems add up to the input. "
            f"Set a level as in --mix {outputs[-1]}=-12, or --mix {outputs[-1]}=off."
        )
    return mix


def place_of(to: Path) -> Path:
    """The folder that the files of all inputs lie below."""
    return next(folder for folder in to.parents if _NAME not in str(folder))


def finished_files(
    to: Path, names: Mapping[Path, str], read: Iterable[Path], *, gapless: bool
) -> dict[Path, Path]:
    """The file for each input. `read` is all that the command reads."""
    if len(names) > 1 and not (gapless or _NAME in str(to)):
        raise UsageError(
            f"there are {len(names)} inputs, and --to names one file. Put {_NAME} in it for a file "
            f"of each, as in --to '{to.with_suffix('') / _NAME}{to.suffix}', or join them with "
            "--gapless."
        )
    files = {path: Path(str(to).replace(_NAME, name)) for path, name in names.items()}
    inputs = {*map(_identity, read)} - {None}
    for file in files.values():
        if _identity(file) in inputs:
            raise UsageError(f"'{file}' is an input, and is never replaced. Choose another --to.")
        if _identity(file) and not file.is_file():
            raise UsageError(f"'{file}' is a folder or a device. Choose another --to.")
    return files


def spare_originals(files: Mapping[Path, Path], inputs: Iterable[Path]) -> None:
    """A file in an input folder may be replaced only if it can be an earlier mix of its input."""
    folders = [path.resolve() for path in inputs if path.is_dir()]
    for source, file in files.items():
        is_inside = any(map(file.parent.resolve().is_relative_to, folders))
        if is_inside and file.exists() and not abs(_seconds(file) - _seconds(source)) < _PADDING:
            raise UsageError(
                f"'{file}' lies in an input folder, and is not as long as '{source}'. It may be an "
                "original, so it is not replaced. Delete it, or choose another --to."
            )


def _seconds(path: Path) -> float:
    with suppress(UsageError), warnings.catch_warnings(action="ignore"), open_audio(path) as reader:
        return reader.samples / reader.rate
    return math.nan


def _gains(words: list[str]) -> dict[str, float]:
    gains = {}
    for word in words:
        name, _, text = word.partition("=")
        try:
            gains[name.strip()] = mix_gain(text)
        except ArgumentTypeError as error:
            raise UsageError(f"--mix {word:.80}: {error}") from None
    return gains


def _identity(path: Path) -> tuple[int, int] | None:
    """The same under every name and link of a file."""
    with suppress(OSError):
        return (status := path.stat()).st_dev, status.st_ino
    return None


def _warn(message: str) -> None:
    warnings.warn(message, ProxsepWarning, stacklevel=2)
