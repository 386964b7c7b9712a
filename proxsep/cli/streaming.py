"""`proxsep stream`."""

import stat
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import BinaryIO

import numpy as np

from proxsep.audio.pcm import Pcm
from proxsep.audio.pipes import Header, Pipe, decoder
from proxsep.base.threads import limit_libraries, use_threads
from proxsep.cli.flags import named_files
from proxsep.cli.inspecting import spec_from
from proxsep.cli.live import Backlog, file_type, wait_for_reader
from proxsep.cli.terminal import discard_output, say, writing_to_a_pipe
from proxsep.errors import ProxsepWarning, UsageError, suggest
from proxsep.running.streaming.stream import Stream
from proxsep.spec.spec import Spec, final_blueprint

# In seconds.
_LONGEST_BLOCK = 0.05  # that is read at a time, if so much is waiting
_BETWEEN_COMPLAINTS = 10.0
_LEAST_PATIENCE = 0.1  # for which --live lets input wait
_MOST_UNREAD = 0.05  # in the output's pipe, before --live adds a block


def stream(options: Namespace) -> int:
    spec = spec_from(options)
    if spec.inputs:
        raise UsageError(f"{spec.name} needs extra inputs. In Python, Stream.process takes them.")
    outputs = final_blueprint(spec).output_names
    for name in set(options.output or ()) - set(outputs):
        raise UsageError(f"{spec.name} has no output '{name}'. {suggest(name, outputs)}")
    if sys.stdin.isatty() or sys.stdout.isatty():
        raise UsageError("it reads audio from a pipe and writes it to one. Connect both.")
    try:
        _pass_on(spec, options.output or outputs[:1], options)
    except KeyboardInterrupt:  # which is how a live stream ends
        with suppress(BrokenPipeError), writing_to_a_pipe():
            sys.stdout.flush()
            return 0
        discard_output()
    except BrokenPipeError:
        discard_output()
    return 0


def _pass_on(spec: Spec, chosen: list[str], options: Namespace) -> None:
    source = sys.stdin.buffer
    is_file = file_type(source) == stat.S_IFREG
    if options.live and is_file:
        _warn("--live drops nothing, since the input is a file.")
    # Below the buffer, whose lock a waiting thread would still hold when Python exits.
    pipe = Pipe(getattr(source, "raw", source).read)
    given = _header(pipe, options)
    rate, channels = given.pcm.rate, given.pcm.channels
    most = max(1, round(_LONGEST_BLOCK * rate))
    frames, decode = pipe.frames(given, most), decoder(given)

    def finite(data: bytes) -> np.ndarray:
        if not (is_sound := np.isfinite(block := decode(data))).all():
            _warn("the input holds NaN or infinity, which is taken as silence.")
        return np.where(is_sound, block, 0)

    if backlog := Backlog(given.pcm) if options.live and not is_file else None:
        backlog.listen(frames)
    data = named_files(options.data, "--data")
    solver = Stream(spec, rate, channels, options.latency, data=data)
    empty = solver.process(np.zeros((channels, 0)))
    written = given.answer([len(empty[name]) for name in chosen])
    results: Iterator[dict[str, np.ndarray]]
    with use_threads(1), limit_libraries(), ExitStack() as ending:
        if backlog:
            backlog.clear()
            ending.callback(backlog.report)
            # Input has to wait while a step is solved, and a step lasts about half the latency.
            patience = max(_LEAST_PATIENCE, solver.latency / rate / 2)
            results = map(solver.process, backlog.blocks(finite, patience, most))
            besides = ", plus the buffers of the recorder and the player"
        else:
            results = _in_time(solver, map(finite, frames))
            besides = ", plus all that waits in the pipes. For a recorder, give --live"
        late = f"{1000 * solver.latency / rate:.0f} ms late{'' if is_file else besides}"
        say(f"proxsep: writing {', '.join(chosen)}, {late}.")
        sink = _Sink(sys.stdout.buffer, written, chosen)
        for outputs in results:
            sink.write(outputs)
            if backlog:
                wait_for_reader(sink.file, round(_MOST_UNREAD * rate) * written.pcm.frame_bytes)
        sink.write(solver.flush())


def _header(pipe: Pipe, options: Namespace) -> Header:
    keys = "encoding", "rate", "channels"
    flags = {key: getattr(options, key) for key in keys if getattr(options, key) is not None}
    is_padded = flags.get("encoding") == "s24_32le"
    if is_padded:
        flags["encoding"] = "s32le"
    if found := pipe.header():
        if (pcm := found.pcm) != pcm._replace(**flags):
            raise UsageError(
                f"the {found.name} header says {pcm.encoding}, {pcm.rate} Hz and {pcm.channels} "
                "channel(s). Leave out --encoding, --rate and --channels."
            )
        return found
    if "rate" not in flags:
        raise UsageError("the input has no WAV or AU header. For raw samples, give --rate.")
    pcm = Pcm("s16le", 0, 1, padding=8 * is_padded)._replace(**flags)
    if min(pcm.rate, pcm.channels) < 1:
        raise UsageError("--rate and --channels must be 1 or more.")
    return Header(pcm)


class _Sink:
    """Writes the header, and then the chosen outputs side by side."""

    def __init__(self, file: BinaryIO, header: Header, chosen: list[str]) -> None:
        self.file, self._header, self._chosen, self._size = file, header, chosen, 0
        self._send(bytes(header))

    def write(self, outputs: dict[str, np.ndarray]) -> None:
        audio = np.concatenate([outputs[name] for name in self._chosen])
        pcm, limit = self._header.pcm, self._header.limit
        if not pcm.is_float and np.abs(audio).max(initial=0) > 1.001:
            _warn(f"the output clips in {pcm.encoding}. Send f32le to keep its peaks.")
        before, self._size = self._size, self._size + audio.shape[1] * pcm.frame_bytes
        if limit and before <= limit < self._size:
            _warn(
                f"the output has passed {limit / 2**30:.0f} GiB, where some programs stop reading "
                "a WAV. AU and raw samples have no such limit."
            )
        self._send(pcm.encode(audio))

    @writing_to_a_pipe()
    def _send(self, data: bytes) -> None:
        self.file.write(data)
        self.file.flush()


def _in_time(solver: Stream, blocks: Iterator[np.ndarray]) -> Iterator[dict[str, np.ndarray]]:
    """Process the blocks, and say when that takes longer than they last."""
    behind, said = 0.0, -_BETWEEN_COMPLAINTS
    for block in blocks:
        start, outputs = time.monotonic(), solver.process(block)
        behind = max(0.0, behind + time.monotonic() - start - block.shape[1] / solver.rate)
        if (
            behind > max(0.2, 2 * solver.latency / solver.rate)
            and start > said + _BETWEEN_COMPLAINTS
        ):
            said = start
            say(f"proxsep: warning: {behind:.1f} s behind real time. Try a longer --latency.")
        yield outputs


def _warn(message: str) -> None:
    warnings.warn(message, ProxsepWarning, stacklevel=1)
