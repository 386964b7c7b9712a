"""What another version of proxsep made is used, and the user is told."""

import json
import shutil
from pathlib import Path

import pytest
import yaml

import proxsep
from commands import record, snapshot, write_song

STORED = Path(__file__).parents[1] / "stored"
NOTICE = f"proxsep 0.1.0, and this is {proxsep.__version__}"
RUN = ("run", "copy.yaml", "song.wav")


@pytest.fixture
def result(command):
    write_song(Path("song.wav"))
    Path("copy.yaml").write_text("outputs: {same: input}")
    assert command(*RUN)[::2] == (0, "")
    return Path("separated/song")


def rewrite(folder, **changes):
    (folder / "run.json").write_text(json.dumps(record(folder) | changes))


def test_the_citation_names_this_version():
    citation = yaml.safe_load((Path(__file__).parents[2] / "CITATION.cff").read_text())
    assert citation["version"] == proxsep.__version__


def test_a_replay_says_so(command, result):
    assert command("run", result / "run.json", "-o", "a")[::2] == (0, "")
    rewrite(result, versions={"proxsep": "0.1.0"})
    status, _, message = command("run", result / "run.json", "-o", "b")
    assert (status, message.count(NOTICE)) == (0, 1)
    assert record(Path("b/song"))["versions"]["proxsep"] == proxsep.__version__


def test_a_replay_from_python_says_so():
    with pytest.warns(proxsep.ProxsepWarning, match=NOTICE):
        proxsep.load_spec(STORED / "run-v1.json")


def test_skipping_says_so(command, result):
    assert command(*RUN)[::2] == (0, "")
    rewrite(result, versions={"proxsep": "0.1.0"})
    before = snapshot(result)
    status, text, message = command(*RUN)
    assert (status, "skipped" in text, snapshot(result)) == (0, True, before)
    assert NOTICE in message and "--overwrite" in message
    assert command(*RUN, "--overwrite")[::2] == command(*RUN)[::2] == (0, "")


@pytest.mark.parametrize("versions", [None, [], {"proxsep": {}}])
def test_a_record_that_names_no_version_opens(command, result, versions):
    rewrite(result, versions=versions)
    for words in (RUN, ("run", result / "run.json", "-o", "a")):
        status, _, message = command(*words)
        assert (status, "an unknown version of proxsep" in message) == (0, True)


def test_stored_scores_are_used_and_say_so(command):
    shutil.copytree(STORED / "sweep-v2", "old")
    evaluate = ("evaluate", "old/songs", "--spec", "old/spec.yaml", "-j1", "--overwrite", "-o")
    status, _, message = command(*evaluate, "old", "--set", "frames=3")
    assert (status, f"1 of 1 scores came from {NOTICE}" in message) == (0, True)
    shutil.rmtree("old/trials")
    assert "finished earlier" not in command(*evaluate, "old", "--set", "frames=3")[2]
    message = command(*evaluate, "old", "--set", "frames=3")[2]
    assert "finished earlier" in message and "came from" not in message


def test_a_fit_goes_on_and_its_record_says_so(tmp_path):
    from proxsep.fitting.record import read_checkpoint, write_checkpoint

    with pytest.warns(proxsep.ProxsepWarning, match=NOTICE):
        found, state = read_checkpoint(STORED / "fit-v1", {}, [])
    assert (len(found.training), NOTICE in found.caveats[-1]) == (4, True)
    found.versions["proxsep"], found.caveats = proxsep.__version__, []
    write_checkpoint(tmp_path, found, state)
    assert read_checkpoint(tmp_path, {}, [])[0].caveats == []
