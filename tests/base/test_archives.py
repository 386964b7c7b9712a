"""Weights and side data in NumPy's files: what is refused, and with which cause."""

import io
import zipfile

import numpy as np
import pytest

import proxsep
from commands import write_song
from proxsep.audio.side_files import load_data
from proxsep.base import archives

VALUES = np.arange(1.0, 2001)


def header(shape):
    file = io.BytesIO()
    described = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, described)
    return file.getvalue()


def too_large(path):
    """The list of contents is all that a reader may look at."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("values.npy", header((2**28,)))
        archive.filelist[0].file_size += 2**31


def boastful(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("values.npy", header((10**10,)) + bytes(80))


def garbled(path):
    np.savez_compressed(path, values=VALUES)
    data = path.read_bytes()
    path.write_bytes(data[:70] + b"\xff" * 40 + data[110:])


def flipped(path):
    np.savez(path, values=VALUES)
    path.write_bytes(path.read_bytes().replace(VALUES[900].tobytes(), bytes(8)))


def shortened(path):
    np.savez(path, values=VALUES)
    path.write_bytes(path.read_bytes().replace(b"(2000,)", b"(1000,)"))


def cut(path):
    np.savez(path, values=VALUES)
    path.write_bytes(path.read_bytes()[:-200])


@pytest.mark.parametrize("role", ["data", "weights"])
@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (too_large, "unpacks to 2.0 GiB, and the limit is 1 GiB"),
        (boastful, "announces 80,000,000,000 bytes, and 80 follow"),
        *((make, "it is damaged") for make in (garbled, flipped, shortened, cut)),
    ],
)
def test_a_bad_archive_is_refused_with_its_cause(command, tmp_path, role, make, cause):
    make(tmp_path / "bad.npz")
    (tmp_path / "data.yaml").write_text("{data: {x: any}, outputs: {same: input}}")
    words = {
        "data": ["data.yaml", "--data", "x=bad.npz"],
        "weights": ["hpss-learned", "--set", "network=bad.npz"],
    }[role]
    status, _, message = command("run", *words, write_song(tmp_path / "song.wav"))
    assert (status, "bad.npz" in message, "--chunk" in message) == (2, True, False)
    assert cause in message


def test_a_npy_file_is_held_to_its_header_too(tmp_path):
    (tmp_path / "bad.npy").write_bytes(header((10**10,)) + bytes(80))
    with pytest.raises(proxsep.UsageError, match="announces 80,000,000,000 bytes, and 80 follow"):
        load_data("x", tmp_path / "bad.npy", 8000)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_damage_anywhere_is_refused_or_harmless(tmp_path, save):
    save(whole := io.BytesIO(), values=VALUES[:3])
    refused = 0
    for place in range(0, len(whole.getvalue()), 3):
        data = bytearray(whole.getvalue())
        data[place] ^= 0x41
        (tmp_path / "x.npz").write_bytes(data)
        try:
            assert load_data("x", tmp_path / "x.npz", 8000).tolist() == [1, 2, 3]
        except proxsep.UsageError:
            refused += 1
    assert refused > 30


def test_an_uncompressed_archive_has_no_limit(tmp_path, monkeypatch):
    """That is what --save writes, at any length."""
    monkeypatch.setattr(archives, "_MOST_BYTES", 1000)
    np.savez(tmp_path / "plain.npz", values=VALUES)
    np.savez_compressed(tmp_path / "packed.npz", values=VALUES)
    np.testing.assert_array_equal(load_data("x", tmp_path / "plain.npz", 8000), VALUES)
    with pytest.raises(proxsep.UsageError, match="unpacks to"):
        load_data("x", tmp_path / "packed.npz", 8000)


def test_what_lies_beside_the_values_is_not_opened(tmp_path):
    np.savez(tmp_path / "x.npz", values=VALUES, notes=np.array([{}]))
    np.testing.assert_array_equal(load_data("x", tmp_path / "x.npz", 8000), VALUES)
