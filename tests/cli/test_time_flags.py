"""Times on the command line."""

import numpy as np
import pytest

from commands import read, write_song
from proxsep.cli.parser import parse

FLAGS = {
    "run hpss": ["start", "duration", "chunk"],
    "stream hpss": ["latency"],
    "evaluate songs": ["start", "duration"],
    "fit hpss songs --param lam": ["start", "duration", "excerpt"],
}
TIMES = {"0:01": 1, "1:30": 90, "90:00": 5400, "1:02:03.25": 3723.25, "0:0:0.5": 0.5, "2min": 120}


@pytest.mark.parametrize("line", FLAGS)
def test_every_flag_reads_a_clock(line):
    for text, seconds in TIMES.items():
        options = parse([*line.split(), *(f"--{flag}={text}" for flag in FLAGS[line])])
        assert {getattr(options, flag) for flag in FLAGS[line]} == {seconds}


@pytest.mark.parametrize("text", ["1:60", "1:60:00", "1:", ":30", "1.5:00", "1:2:3:4", "0:01,5"])
def test_what_no_clock_shows_is_refused(command, text):
    status, _, message = command("run", "hpss", "song.wav", "--start", text)
    assert (status, "such as 1:30" in message) == (2, True)


def test_the_excerpt_is_the_one_that_the_clock_names(command, tmp_path):
    song = write_song(tmp_path / "song.wav", seconds=2)
    (tmp_path / "copy.yaml").write_text("outputs: {same: input}")
    assert command("run", "copy.yaml", song, "--start", "0:01", "--duration", "0:00.25")[0] == 0
    found = read(tmp_path / "separated/song/same.wav")
    np.testing.assert_allclose(found, read(song)[:, 8000:10000], atol=1e-6)
