"""All that the page can do, without a browser."""

import shlex
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import soundfile
import yaml

import proxsep
import small_models
from commands import read, wait_until, write_song
from proxsep.evaluation import snr
from proxsep_playground import attempt, warned
from proxsep_playground import session as sessions
from proxsep_playground.catalogue import Opened, open_spec
from proxsep_playground.editing import with_parameter
from proxsep_playground.exporting import Exports, Order
from proxsep_playground.painting import Stroke
from proxsep_playground.songs import open_song

RATE = 8000
SHRINK = """\
normalize: false
params: {lam: 0.05}
variables: {x: {start: input}}
terms:
  fit: half_squared_l2(x - input)
  few: lam * l1(x)
  small: half_squared_l2(x)
solver: {iterations: 60}
"""
BOX = (1.2, 1.8, 200, 900)


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives a session on three seconds, which has solved its spec."""
    monkeypatch.setattr(sessions, "_SETTLING", 0)
    monkeypatch.setattr(attempt, "_QUICK", 0)
    (scratch := tmp_path / "scratch").mkdir()
    audio = sum(proxsep.demo_piece(seconds=3, rate=RATE).values())
    soundfile.write(tmp_path / "song.wav", audio, RATE, "FLOAT")

    def started(spec=SHRINK):
        opened = Opened("mine", spec, ()) if "\n" in spec else open_spec(spec)
        session = sessions.Session(open_song(tmp_path / "song.wav", scratch), opened, scratch)
        session.wait()
        return session

    with warned.routed():
        yield started


def after(session, **changes):
    session.change(**changes)
    session.wait()
    assert session.is_current, session.attempt.fault
    return session.shown.result


def shrunk(audio, lam, over):
    return np.sign(audio) * np.maximum(np.abs(audio) - lam, 0) / over


def energy(audio, begin, end, low, high):
    hertz, times, spectra = scipy.signal.stft(audio, RATE, nperseg=512)
    rows, columns = (hertz > low) & (hertz < high), (times > begin) & (times < end)
    return 10 * np.log10(np.sum(np.abs(spectra[0][rows][:, columns]) ** 2) + 1e-30)


def test_a_slider_and_a_switch_give_the_closed_form_and_keep_the_earlier_result(start):
    session = start()
    first = session.shown
    assert snr(shrunk(first.result.input, 0.05, 2), first.result["x"]) > 50
    found = after(session, text=with_parameter(SHRINK, "lam", "0.1"))
    assert snr(shrunk(found.input, 0.1, 2), found["x"]) > 50
    assert session.earlier is first and first.setup.beside(session.setup) == "lam = 0.05"
    session.pin(True)
    pinned = session.shown
    after(session, off=frozenset({"few"}))
    found = after(session, off=frozenset({"small"}))
    assert snr(shrunk(found.input, 0.1, 1), found["x"]) > 50
    assert session.earlier is pinned and pinned.setup.beside(session.setup) == "small on"
    session.select(2.5, 1)
    session.wait()
    assert np.array_equal(session.shown.result.input, found.input[:, 2 * RATE :])
    assert session.earlier is None  # it is of other audio


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SHRINK.replace("l1(x)", "l11(x)"), "line 6"),
        (SHRINK.replace("60}", "60, primal_step: 9, dual_step: 9}"), "step"),
        (SHRINK + "data: {room: its response}", "needs a file for 'room' (its response)"),
        ("extends: ../song.wav\n", "no spec that is installed or was given"),
    ],
)
def test_after_a_failure_the_old_result_is_not_current(start, text, words):
    session = start()
    session.change(text=text)
    session.wait()
    assert session.attempt.state == "failed" and words in session.attempt.fault.message
    assert session.shown and not session.is_current
    assert after(session, text=SHRINK)


def test_undoing_the_choice_of_a_spec_brings_back_its_name_and_its_switches(start):
    session, other = start(), Opened("other", "outputs: {y: 2 * input}", ())
    after(session, off=frozenset({"few"}))
    session.edit(SHRINK + "# The editor may undo this along with the choice.")
    session.choose(other)
    for text, name, off in [(SHRINK, "mine", {"few"}), (other.text, "other", set())]:
        session.edit(text)
        assert (session.setup.name, session.setup.off) == (name, off)
    session.wait()


def test_a_slow_solve_shows_its_progress_and_is_cancelled_or_overtaken(start):
    session, endless = start(), SHRINK.replace("60}", "100000000}")
    for ending in (session.cancel, lambda: session.change(text=SHRINK)):
        session.change(text=endless)
        slow = session.attempt
        wait_until(lambda slow=slow: len(slow.curves.residuals) > 3 and 0 < slow.fraction < 1)
        ending()
        session.wait()
        assert slow.result is None
        assert session.is_current == (ending != session.cancel)


def test_a_result_that_comes_late_does_not_replace_a_newer_one(start, own_registry):
    entered, released = threading.Event(), threading.Event()

    @proxsep.register("estimator", facts=proxsep.Facts(axes="channels samples", degree=1, reach=0))
    def held_up(*, of: proxsep.Signal):
        entered.set()
        released.wait(60)
        return of

    session = start()
    session.change(text="outputs: {y: held_up(input)}")
    entered.wait(60)
    session.change(text="outputs: {z: 2 * input}")
    wait_until(lambda: session.is_current)
    released.set()
    session.wait()
    assert list(session.shown.result) == ["z"]


@pytest.mark.filterwarnings("ignore:the run changed next to nothing")
def test_an_iteration_is_the_result_of_so_many_and_the_curves_are_the_solvers(start, monkeypatch):
    monkeypatch.setattr(attempt, "_QUICK", 1000)
    session = start()
    final, spec = session.final, session.setup.spec
    for count in (3, 0, 3):
        session.step_to(count)
        session.wait()
        wanted = proxsep.run(spec, final.result.input, RATE, params={"solver.iterations": count})
        assert np.allclose(session.shown.result["x"], wanted["x"], atol=1e-6)
        assert session.is_current and session.earlier is final
    session.step_to(60)
    assert session.shown is final
    history = proxsep.run(spec, final.result.input, RATE, record=1).convergence.history
    assert [x for x, _ in final.curves.residuals] == history.primal_residual
    assert final.curves.values["few"][30] == pytest.approx(history.objective["few"][29])


@pytest.mark.parametrize(
    ("spec", "is_a_term"),
    [
        ("hpss", False),
        ("hpss-median", False),
        ("extends: hpss-paper\nsolver: {iterations: 40}", True),
        ("extends: hpss-median\nparams: {n: 2}\npasses: $n", False),
        pytest.param(
            "extends: hpss-paper\nsolver: {iterations: 40}\npasses: 2", True, marks=pytest.mark.slow
        ),
    ],
)
def test_what_is_painted_goes_to_its_stem_and_the_rest_stays(start, spec, is_a_term):
    session = start(spec)
    before, inner = session.shown.result, (1.35, 1.65, 260, 840)
    found = after(session, strokes=(Stroke("percussive", (BOX,)),))
    assert ("painted_percussive" in session.setup.spec.terms) == is_a_term
    assert found.spec.solver.below == before.spec.solver.below
    whole = energy(found.input, *inner)
    assert energy(before["harmonic"], *inner) > whole - 3
    assert energy(found["harmonic"], *inner) < whole - 30
    assert np.allclose(sum(found.values()), found.input, atol=1e-5)
    assert snr(before["percussive"][:, : RATE // 2], found["percussive"][:, : RATE // 2]) > 35
    erased = after(session, strokes=(*session.setup.strokes, Stroke("", (BOX,))))
    assert snr(before["percussive"], erased["percussive"]) > 35


def test_a_painting_stays_in_its_place_in_another_stretch_and_fills_a_specs_own_mask(start):
    mask = "stft: {length: 64 ms}\ndata: {m: {along: frames, stft: {overlap: 0.5}}}\n"
    session = start(mask + "outputs:\n  y: istft(m * stft(input, overlap=0.5), overlap=0.5)")
    assert not session.shown.result["y"].any()
    found = after(session, strokes=(Stroke("m", (BOX,)),), start=1.0, seconds=1.5)
    inside, outside = (0.35, 0.65, 260, 840), (1.0, 1.4, 0, 4000)
    assert energy(found["y"], *inside) == pytest.approx(energy(found.input, *inside), abs=0.1)
    assert energy(found["y"], *outside) < -100


def test_a_painting_replaces_neither_a_chosen_file_nor_the_lack_of_optional_data(
    start, tmp_path, own_registry
):
    @proxsep.register("estimator", facts=proxsep.Facts(axes="channels samples", degree=1, reach=0))
    def at_least(*, of: proxsep.Signal, by: proxsep.Weights | None = None):
        return of if by is None else of * np.min(by)

    session = start(
        "data: {m: {along: frames, optional: true}}\noutputs:\n  y: at_least(input, by=m)"
    )
    first, strokes = session.shown.result, (Stroke("m", (BOX,)),)
    assert snr(first.input, first["y"]) > 100
    frames = np.load(replace(session.setup, strokes=strokes).data(tmp_path)["m"]).shape
    np.save(tmp_path / "half.npy", np.full(frames, 0.5))
    found = after(session, strokes=strokes, given={"m": tmp_path / "half.npy"})
    assert snr(first.input / 2, found["y"]) > 100
    assert "'m' has no effect while a file is chosen" in "".join(session.attempt.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("spec", ["declick", "hpss-ono", "layers-synthesis", "hpss-learned"])
def test_painting_works_on_other_kinds_of_spec(start, spec):
    session = start(spec)
    *others, brush = session.setup.brushes
    found, inner = after(session, strokes=(Stroke(brush, (BOX,)),)), (1.35, 1.65, 260, 840)
    assert all(energy(found[name], *inner) < energy(found.input, *inner) - 30 for name in others)


@pytest.mark.parametrize(
    "text",
    [
        "outputs:\n  y: resample(input, to=4000)",
        "variables:\n  x:\n    start: resample(input, to=4000)\nterms: {few: l1(x)}",
    ],
)
def test_a_painting_that_cannot_be_obeyed_is_blamed_and_not_the_text(start, text):
    session = start(text)
    assert session.is_current
    session.change(strokes=(Stroke("removed", (BOX,)),))
    session.wait()
    message, span = session.attempt.fault
    assert "cannot obey the painting" in message and span is None


def test_warnings_and_findings_belong_to_their_solve(start):
    session = start("extends: declip\nsolver: {rounds: 1, iterations: 1}")
    assert any("clip" in each for each in session.attempt.warnings)
    assert "clipped: 0 %" in session.attempt.findings
    after(session, text=SHRINK, strokes=(Stroke("drums", (BOX,)),))
    assert session.attempt.warnings == ["what is painted as 'drums' has no effect on this spec."]


def test_a_file_is_taken_by_its_kind_under_a_name_that_stays_in_its_folder(start):
    session = start()

    def receive(name, write, role=""):
        write(path := session.place_for(name))
        assert path.parent.parent == session.scratch and path.is_file()
        session.receive(path, name, role)
        session.wait()
        return path

    noise = np.random.default_rng(0).uniform(-0.3, 0.3, (RATE * 12, 2))
    first = receive("../../<b>x.mp3", lambda path: soundfile.write(path, noise, RATE))
    assert (session.setup.song.name, session.setup.start) == ("../../<b>x.mp3", 2)
    assert np.array_equal(
        session.shown.result.input, proxsep.read_audio(first, start=2, duration=8)[0]
    )
    with pytest.raises(proxsep.AudioError, match="not audio"):
        receive("notes.wav", lambda path: path.write_text("no audio"))
    assert session.is_current
    receive("-" + "é" * 300 + ".wav", write_song)
    assert not first.parent.exists()
    receive("it.yaml", lambda path: path.write_text("data: {g: a gain}\noutputs: {y: g * input}"))
    assert session.setup.missing == ["g"]
    receive("three.npy", lambda path: np.save(path, [3.0]), "g")
    assert np.allclose(session.shown.result["y"], 3 * session.shown.result.input, atol=1e-6)


def test_the_exported_command_repeats_the_preview_without_the_playground(start, command, tmp_path):
    session = start(
        "extends: hpss-paper\nterms: {more: l1(harmonic)}\nsolver: {iterations: 9, dual_step: null}"
    )
    session.receive(write_song(session.place_for("my song.wav"), seconds=3), "my song.wav")
    strokes = (Stroke("harmonic", (BOX,)),)
    preview = after(session, strokes=strokes, off=frozenset({"more"}), start=1.0, seconds=1.0)
    exports = Exports(tmp_path / "out", session.scratch)
    for _ in range(2):
        (export := exports.start(session.setup, Order("recipe"))).wait()
    assert export.folder.name == "my song-playground-2"
    session.scratch.rename(tmp_path / "gone")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(export.folder)
        assert command(*shlex.split(Path("command.txt").read_text())[1:])[0] == 0
    stem = read(export.folder / "stems/my song/harmonic.wav")
    assert stem.shape == (1, 3 * RATE) and snr(stem[:, RATE : 2 * RATE], preview["harmonic"]) > 40


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("w.npz", "scratch/upload"),
        ("{}/scratch/upload/w.npz", "scratch/upload"),
        ("my models/w.npz", "my models"),
        ("link.npz", "my models"),
    ],
)
def test_an_export_holds_the_weights_however_the_text_names_them(
    start, tmp_path, monkeypatch, written, meant
):
    monkeypatch.chdir(tmp_path)
    files = tuple(tmp_path / place / "w.npz" for place in ("scratch/upload", "my models"))
    for file in files:
        file.parent.mkdir()
        file.write_text(file.parent.relative_to(tmp_path).as_posix())
    Path("link.npz").symlink_to(files[1])
    text = f"params: {{a: {written.format(tmp_path)}, b: '{files[1]}', c: hpss-learned.npz}}"
    setup = replace(start().setup, text=text, weights=files)
    vars(setup)["typed"] = proxsep.Spec.from_yaml(SHRINK)  # the files are no real weights
    (export := Exports(tmp_path / "out", tmp_path / "scratch").start(setup, Order("recipe"))).wait()
    a, b, c = yaml.safe_load((export.folder / "spec.yaml").read_text())["params"].values()
    assert {a, b} <= {*export.files} and c == "hpss-learned.npz"
    assert [(export.folder / name).read_text() for name in (a, b)] == [meant, "my models"]


@pytest.mark.slow
def test_a_painting_on_a_dropped_model_is_exported_with_it(start, tmp_path):
    session = start()
    session.receive(Path(small_models.write(session.place_for("identity.onnx"))), "identity.onnx")
    text = "outputs:\n  y: onnx(input, model='identity.onnx')"
    preview = after(session, text=text, strokes=(Stroke("removed", (BOX,)),))
    (
        export := Exports(tmp_path / "out", session.scratch).start(session.setup, Order("recipe"))
    ).wait()
    session.scratch.rename(tmp_path / "gone")
    data = {"painted_removed": export.folder / "data/painted_removed.npy"}
    again = proxsep.run(export.folder / "spec.yaml", preview.input, RATE, data=data)
    assert snr(preview["y"], again["y"]) > 100


def test_an_export_says_that_a_plugin_is_no_longer_the_one_that_is_heard(start, tmp_path):
    (plugin := tmp_path / "mine.py").write_text("POWER = 1")
    setup, exports = start().setup, Exports(tmp_path / "out", tmp_path / "scratch", [plugin])
    for power in (1, 2):
        plugin.write_text(f"POWER = {power}")
        (export := exports.start(setup, Order("recipe"))).wait()
        assert export.state == "done" and f"{plugin}" in export.command
        assert ["has changed" in each for each in export.messages] == [True] * (power == 2)


@pytest.mark.slow
def test_a_mix_is_exported_and_a_failed_or_cancelled_export_leaves_nothing(
    start, command, tmp_path
):
    session = start("hpr")
    exports, stems = Exports(tmp_path / "out", session.scratch), session.shown.result
    gains = {"harmonic": 0, "percussive": -12, "residual": -np.inf}
    (export := exports.start(session.setup, Order("mix", "wav", gains))).wait()
    assert export.files == ["command.txt", "mix.wav", "spec.yaml"]
    wanted = stems["harmonic"] + 10 ** (-12 / 20) * stems["percussive"]
    assert snr(wanted, read(export.folder / "mix.wav")) > 80
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(export.folder)
        assert command(*shlex.split(export.command)[1:])[0] == 0
    assert snr(wanted, read(export.folder / "mix.wav")) > 80
    (failed := exports.start(session.setup, Order("stems", "wma"))).wait()
    assert failed.state == "failed" and "wma" in "".join(failed.messages)
    cancelled = exports.start(session.setup, Order("stems"))
    wait_until(lambda: cancelled.command)
    exports.close()
    assert cancelled.state == "cancelled"
    assert list((tmp_path / "out").iterdir()) == [export.folder]
