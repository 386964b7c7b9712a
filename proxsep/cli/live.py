"""`proxsep stream --live`: keeping audio from piling up in the pipes on either side."""

import os
import select
import stat
import struct
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np

from proxsep.audio.pcm import Pcm
from proxsep.cli.terminal import say

# In seconds.
_TOGETHER = 0.02  # What arrives within this time is one delivery of the recorder.
_FADE = 0.01
_BETWEEN_REPORTS = 10.0
_MOST_BYTES = 2**26  # that are kept while nothing is taken


class Backlog:
    """Takes frames from a source as soon as they come, and drops those that have been overtaken.

    How many frames wait says little, since a recorder may deliver a second at a time. So they count
    as piled up only once others have arrived more than `patience` seconds after them.
    """

    def __init__(self, pcm: Pcm) -> None:
        self._pcm, self._changed = pcm, threading.Condition()
        self._waiting: deque[tuple[float, bytes]] = deque()  # with the time of arrival
        self._bytes, self._has_ended = 0, False
        self._error: Exception | None = None
        self._cut: bytes | None = None  # how the audio would have gone on
        self._dropped, self._reported, self._reported_at = 0, 0, -_BETWEEN_REPORTS

    def listen(self, frames: Iterator[bytes]) -> None:
        """In a thread, which needs no `select` and keeps the recorder from ever being blocked."""

        def receive() -> None:
            try:
                for data in frames:
                    self.add(data, time.monotonic())
            except Exception as error:
                self._error = error
            self.end()

        threading.Thread(target=receive, daemon=True).start()

    def add(self, data: bytes, arrival: float) -> None:
        with self._changed:
            self._waiting.append((arrival, data))
            self._bytes += len(data)
            while self._bytes > _MOST_BYTES:
                self._drop_oldest()
            self._changed.notify()

    def end(self) -> None:
        with self._changed:
            self._has_ended = True
            self._changed.notify()

    def clear(self) -> None:
        """Drop all that came during start-up. No audio leads up to it, so the rest fades in."""
        with self._changed:
            while self._waiting:
                self._drop_oldest()
            self._cut = self._cut and b""

    def blocks(
        self, decode: Callable[[bytes], np.ndarray], patience: float, most: int
    ) -> Iterator[np.ndarray]:
        """The audio in blocks of about `most` frames or fewer, with a crossfade over each cut."""
        length = max(1, round(_FADE * self._pcm.rate))
        old = np.zeros((self._pcm.channels, 0), np.float32)
        while True:
            data, cut = self._take(patience, most * self._pcm.frame_bytes)
            if not data:
                break
            if cut is not None:
                old = decode(cut)[:, :length]
                old = np.pad(
                    old, [(0, 0), (0, length - old.shape[1])], "edge" if cut else "constant"
                )
            if time.monotonic() > self._reported_at + _BETWEEN_REPORTS:
                self.report()
            block = decode(data)
            count = min(block.shape[1], old.shape[1])
            share = (old.shape[1] - np.arange(count)) / length
            block[:, :count] += share * (old[:, :count] - block[:, :count])
            old = old[:, count:]
            yield block
        if self._error:
            raise self._error

    def report(self) -> None:
        """Say what has been dropped since the last time, if anything."""
        dropped, second = self._dropped, self._pcm.frame_bytes * self._pcm.rate
        if dropped > self._reported:
            total = f" ({dropped / second:.3f} s in all)" if self._reported else ""
            new = (dropped - self._reported) / second
            self._reported, self._reported_at = dropped, time.monotonic()
            say(f"proxsep: dropped {new:.3f} s of input that had piled up{total}.")

    def _take(self, patience: float, most: int) -> tuple[bytes, bytes | None]:
        with self._changed:
            while not (self._waiting or self._has_ended):
                self._changed.wait(0.2)  # On Windows, Ctrl-C does not end a wait.
            if self._waiting and self._waiting[-1][0] - self._waiting[0][0] > patience:
                while self._waiting[-1][0] - self._waiting[0][0] > _TOGETHER:
                    self._drop_oldest()
            data = b""
            while self._waiting and len(data) < most:
                data += self._waiting.popleft()[1]
            self._bytes -= len(data)
            cut, self._cut = self._cut, None
            return data, cut

    def _drop_oldest(self) -> None:
        _, data = self._waiting.popleft()
        self._bytes, self._dropped = self._bytes - len(data), self._dropped + len(data)
        cut = self._cut or b""
        is_enough = len(cut) >= _FADE * self._pcm.rate * self._pcm.frame_bytes
        self._cut = cut if is_enough else cut + data


def wait_for_reader(sink: BinaryIO, most: int) -> None:
    """Until the pipe holds at most `most` bytes. What is written to it can no longer be dropped.

    Only Linux tells the writer how much that is. Elsewhere, a write waits when the pipe is full.
    """
    if sys.platform != "linux" or file_type(sink) != stat.S_IFIFO:
        return
    import fcntl
    import termios

    closed = select.poll()
    closed.register(sink, select.POLLERR)
    while struct.unpack("i", fcntl.ioctl(sink, termios.FIONREAD, bytes(4)))[0] > most:
        if closed.poll(2):
            return


def file_type(stream: BinaryIO) -> int:
    """As in `stat`. Bytes in memory count as a regular file."""
    try:
        return stat.S_IFMT(os.fstat(stream.fileno()).st_mode)
    except OSError:
        return stat.S_IFREG
