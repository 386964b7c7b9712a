"""`proxsep stream --live`. Times of arrival are given, and never measured."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

from commands import PROXSEP
from proxsep.audio.pcm import Pcm
from proxsep.cli import live
from proxsep.cli.live import Backlog, wait_for_reader

PCM = Pcm("f32le", 1000, 2)
RAMP = np.arange(1.0, 9001) * [[1], [-1]]


def deliver(backlog, first, end, *, period=10, audio=RAMP):
    """As a recorder does, in pieces of 10 ms."""
    for at in range(first, end, 10):
        backlog.add(PCM.encode(audio[:, at : at + 10]), (at // period + 1) * period / 1000)


def rest_of(backlog, blocks):
    backlog.end()
    return np.concatenate(list(blocks), axis=1)


def test_start_up_is_dropped_and_the_rest_fades_in(capsys):
    deliver(backlog := Backlog(PCM), 0, 2000)
    backlog.clear()
    deliver(backlog, 2000, 2050)
    heard = rest_of(backlog, backlog.blocks(PCM.decode, 0.1, 3))
    np.testing.assert_allclose(heard, RAMP[:, 2000:2050] * np.minimum(np.arange(50) / 10, 1))
    backlog.report()
    assert capsys.readouterr().err == "proxsep: dropped 2.000 s of input that had piled up.\n"


@pytest.mark.parametrize(("period", "waiting"), [(10, 90), (500, 500), (2000, 2000)])
def test_a_short_wait_or_one_long_delivery_loses_nothing(capsys, period, waiting):
    backlog = Backlog(PCM)
    blocks, heard = backlog.blocks(PCM.decode, 0.1, 10), []
    for first in range(0, 4 * waiting, waiting):
        deliver(backlog, first, first + waiting, period=period)
        heard += [next(blocks) for _ in range(waiting // 10)]
    np.testing.assert_array_equal(np.concatenate(heard, axis=1), RAMP[:, : 4 * waiting])
    backlog.report()
    assert not capsys.readouterr().err


def test_each_stall_is_dropped_and_counted(capsys):
    backlog = Backlog(PCM)
    blocks, count = backlog.blocks(PCM.decode, 0.1, 50), 0
    for first, end in ((0, 3000), (3000, 3500), (3500, 9000)):
        deliver(backlog, first, end, period=50)
        block = next(blocks)
        np.testing.assert_array_equal(block[:, 10:], RAMP[:, end - 40 : end])
        count += block.shape[1]
    backlog.report()
    assert capsys.readouterr().err.splitlines() == [
        "proxsep: dropped 2.950 s of input that had piled up.",
        f"proxsep: dropped 5.900 s of input that had piled up ({9 - count / 1000:.3f} s in all).",
    ]


def test_a_cut_does_not_click():
    tone = np.cos(2 * np.pi * np.arange(1000) / 1000) * [[1], [1]]
    deliver(backlog := Backlog(PCM), 0, 10, audio=tone)
    first = next(blocks := backlog.blocks(PCM.decode, 0.1, 10))
    deliver(backlog, 10, 550, period=50, audio=tone)
    heard = np.append(first[0], rest_of(backlog, blocks)[0])
    assert heard.size == 60 and heard[0] - heard[-1] > 1.9
    assert np.abs(np.diff(heard)).max() < 0.21  # a tenth of the jump in each sample


def test_memory_is_bounded_while_nothing_is_taken(monkeypatch):
    monkeypatch.setattr(live, "_MOST_BYTES", 100 * PCM.frame_bytes)
    deliver(backlog := Backlog(PCM), 0, 5000, period=5000)
    assert rest_of(backlog, backlog.blocks(PCM.decode, 0.1, 50)).shape == (2, 100)


def test_a_failure_to_read_is_not_taken_for_the_end():
    def frames():
        yield bytes(8)
        raise OSError("unplugged")

    (backlog := Backlog(PCM)).listen(frames())
    with pytest.raises(OSError, match="unplugged"):
        list(backlog.blocks(PCM.decode, 0.1, 50))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells what a pipe holds")
@pytest.mark.parametrize("reader", ["reads", "leaves"])
def test_the_writer_waits_until_the_reader(reader):
    ends = os.pipe()
    with os.fdopen(ends[0], "rb", 0) as source, os.fdopen(ends[1], "wb", 0) as sink:
        sink.write(bytes(300))
        (writer := threading.Thread(target=wait_for_reader, args=(sink, 100), daemon=True)).start()
        source.read(199)
        writer.join(0.05)
        assert writer.is_alive()
        source.read(1) if reader == "reads" else source.close()
        writer.join(60)
        assert not writer.is_alive()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("ending", ["end", "interrupt", "closed pipe"])
def test_a_recorder_that_was_blocked_at_the_start_is_heard_at_once(tmp_path, ending):
    # It holds the start-up back until the recorder has written more than a pipe takes.
    (tmp_path / "wait.py").write_text(
        "import os, time, proxsep.cli.streaming as s\n"
        "make = s.Stream\n"
        "def late(*a, **k):\n"
        "    while not os.path.exists('go'): time.sleep(0.01)\n"
        "    return make(*a, **k)\n"
        "s.Stream = late\n"
    )
    (tmp_path / "copy.yaml").write_text("outputs: {same: input}")
    line = [*PROXSEP, "stream", "copy.yaml", "--plugin", "wait.py", "--live", "--latency", "0.01"]
    ends = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    header = b".snd" + np.array([24, 2**32 - 1, 3, 8000, 2], ">u4").tobytes()
    old, new = np.full((80000, 2), 9999, ">i2"), np.tile(np.array([7, -7], ">i2"), (400, 1))
    with subprocess.Popen(line, cwd=tmp_path, **ends) as process:
        process.stdin.write(header + old.tobytes() + new.tobytes()[:1])
        process.stdin.flush()
        if sys.platform == "linux":
            wait_for_reader(process.stdin, 0)
        (tmp_path / "go").touch()
        assert b"10 ms late, plus the buffers" in process.stderr.readline()
        process.stdin.write(new.tobytes()[1:])
        process.stdin.flush()
        heard = np.frombuffer(process.stdout.read(32 + 1600)[32:], ">i2").reshape(-1, 2)
        assert np.abs(heard).max() == 7 and (heard[160:] == [7, -7]).all()
        if ending == "interrupt":
            process.send_signal(signal.SIGINT)
        elif ending == "end":
            process.stdin.close()
        else:
            process.stdout.close()
            os.write(process.stdin.fileno(), bytes(40))
        assert process.wait(60) == 0
        assert process.stderr.read() == b"proxsep: dropped 10.000 s of input that had piled up.\n"
