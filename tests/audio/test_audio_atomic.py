import contextlib
import itertools
import os
import signal
import subprocess
import sys

import pytest

from proxsep.audio.atomic import atomic_file, atomic_folder
from proxsep.audio.interrupts import interrupts_deferred
from proxsep.errors import ProxsepError, UsageError

OLD = {"a.wav": "old", "b.wav": "old", "gone.wav": "old", "run.json": "old", "notes": "mine"}
NEW = {"a.wav": "new", "b.wav": "new", "run.json": "new"}

# Sends itself a signal just before its n-th operation on the file system.
PUBLISHER = """
import fcntl, os, resource, sys
from proxsep.audio.atomic import atomic_folder

folder, number, left, limit = sys.argv[1], *map(int, sys.argv[2:])

def count_down(event, arguments):
    global left
    if event in ("open", "os.rename", "os.remove", "os.mkdir"):
        left -= 1
        if left == 0:
            os.kill(os.getpid(), number)

if limit:
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
sys.addaudithook(count_down)
with atomic_folder(folder, obsolete=["gone.wav", "a.wav"]) as staging:
    for name in ("run.json", "a.wav", "b.wav"):
        (staging / name).write_text("new")
"""


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def visible(folder):
    return {path.name: path.read_text() for path in folder.glob("[!.]*")}


def publish(folder, *, number=0, step=0, limit=0):
    command = [sys.executable, "-c", PUBLISHER, *map(str, (folder, int(number), step, limit))]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.parametrize("earlier", [OLD, {}], ids=["replacing", "fresh"])
@pytest.mark.slow
def test_a_signal_at_every_step(tmp_path, number, earlier):
    done = NEW | ({"notes": "mine"} if earlier else {})
    for step in itertools.count(1):
        folder = tmp_path / str(step) / "song"
        fill(folder, earlier)
        status = publish(folder, number=number, step=step).returncode
        found = visible(folder)
        if status == 0:
            break
        assert status == -number
        if found not in (earlier, done):
            assert earlier and number == signal.SIGKILL
            assert "run.json" not in found and found["notes"] == "mine"
            assert {found["a.wav"], found["b.wav"]} <= {"old", "new"}
        with atomic_folder(folder):
            pass
        assert not list(folder.parent.rglob(".*"))
    assert step > 8 and found == done


def test_a_write_limit_keeps_the_earlier_result(tmp_path):
    fill(tmp_path, OLD)
    assert "Free some space" in publish(tmp_path, limit=2).stderr
    assert visible(tmp_path) == OLD and not list(tmp_path.glob(".*"))


def test_work_in_progress_is_not_taken_for_stale(tmp_path):
    with atomic_folder(tmp_path / "song") as staging:
        fill(staging, {"a.wav": "later", "run.json": "later"})
        assert publish(tmp_path / "song").returncode == 0
    assert visible(tmp_path / "song") == {"a.wav": "later", "b.wav": "new", "run.json": "later"}


def test_obsolete_names_cannot_leave_the_folder(tmp_path):
    fill(tmp_path, {"precious": "mine", "song/plots/mine.png": "mine"})
    with atomic_folder(tmp_path / "song", obsolete=["../precious", "plots", "none"]) as staging:
        fill(staging, {"plots/new.png": "new"})
    assert (tmp_path / "precious").exists()
    assert visible(tmp_path / "song/plots") == {"mine.png": "mine", "new.png": "new"}


def test_things_in_the_way(tmp_path):
    fill(tmp_path, {"run.json": "old", "a.wav/x": "mine"})
    with pytest.raises(UsageError, match="in the way"), atomic_folder(tmp_path) as staging:
        fill(staging, NEW)
    assert (tmp_path / "run.json").read_text() == "old"
    with pytest.raises(UsageError, match="not a folder"), atomic_folder(tmp_path / "run.json"):
        pass
    with pytest.raises(UsageError, match="is a folder"), atomic_file(tmp_path):
        pass
    with pytest.raises(ProxsepError, match="Could not write"), atomic_file(tmp_path / "run.json/x"):
        pass


def test_a_file_is_replaced_only_on_success(tmp_path):
    fill(tmp_path, {"x.csv": "old"})
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "x.csv") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    with atomic_file(tmp_path / "x.csv") as temporary:
        assert temporary.suffix == ".csv"
        temporary.write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


def test_permissions_follow_the_umask(tmp_path):
    before = os.umask(0o027)
    try:
        with atomic_folder(tmp_path / "song") as staging, atomic_file(staging / "x") as temporary:
            temporary.write_text("new")
    finally:
        os.umask(before)
    assert [(tmp_path / name).stat().st_mode & 0o777 for name in ("song", "song/x")] == [
        0o750,
        0o640,
    ]


def test_a_ctrl_c_that_a_finaliser_swallows_still_arrives():
    reached = []
    with pytest.raises(KeyboardInterrupt), interrupts_deferred(also_at_once=True):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
            reached.append("past the signal")
        reached.append("the end")
    assert reached == ["the end"]
