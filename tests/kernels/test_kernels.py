"""The compiled loops against NumPy and SciPy. test_plans.py covers the fused updates."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.ndimage
import threadpoolctl

from proxsep import UsageError
from proxsep.base.threads import blockwise, use_threads
from proxsep.estimators import sliding_median
from proxsep.kernels.fft import fft, fft_tables
from proxsep.kernels.frames import frame_tables, spectra
from proxsep.operators import STFT
from proxsep.plan.fast.compiled_stft import CompiledSTFT
from references import noise, relative_error


@pytest.mark.parametrize("size", [8, 16, 24, 32, 40, 56, 64, 72, 200, 504, 2048, 2304, 2**17])
def test_fft(size, rng):
    z, tables = noise(rng, size, np.complex64), fft_tables(size)
    x, y = spectra(2, bins=size + 1)
    x[:, :size] = z.real, z.imag
    fft(tables, x, y)
    assert not y[:, size + 8 :].any()
    found = y[0, :size] + 1j * y[1, :size]
    assert relative_error(found, np.fft.fft(z.astype(complex))) < 1e-6


@pytest.mark.parametrize(
    ("length", "hop"), [(16, 1), (32, 16), (48, 7), (400, 161), (1024, 256), (4608, 96)]
)
@pytest.mark.parametrize("shape", [(1,), (2, 5), (3, 777), (1, 60_000)])
def test_compiled_stft(length, hop, shape, rng):
    settings = {"length": length, "hop": hop, "window": "hamming"}
    plain, compiled = STFT(shape, **settings), CompiledSTFT(shape, **settings)
    x, y = noise(rng, shape, np.float32), noise(rng, plain.dimsd, np.complex64)
    with use_threads(2):
        assert relative_error(compiled.apply(x), plain.apply(x.astype(float))) < 1e-6
        back = compiled.apply_adjoint(y)
    np.testing.assert_allclose(back, plain.apply_adjoint(y.astype(complex)), atol=1e-5)


def test_every_length_has_a_transform(rng):
    methods = set()
    for length in [*range(2, 140), 1000, 1040, 2042, 2053, 2205, 4410, 9973, 44100]:
        settings = {"length": length, "hop": max(1, length // 3), "window": "hamming"}
        shape = (1, 3 * length)
        plain, compiled = STFT(shape, **settings), CompiledSTFT(shape, **settings)
        x, y = noise(rng, shape, np.float32), noise(rng, plain.dimsd, np.complex64)
        spectra, back = plain.apply(x.astype(float)), plain.apply_adjoint(y.astype(complex))
        assert relative_error(compiled.apply(x), spectra) < 1e-6, length
        assert relative_error(compiled.apply_adjoint(y), back) < 1e-6, length
        assert relative_error(compiled._energy(x), np.abs(spectra[0]) ** 2) < 1e-6, length
        methods.add(type(frame_tables(plain.window, plain.hop, plain.lead).dft).__name__)
    assert methods == {"PackedTables", "MatrixTables", "ChirpTables"}


@pytest.mark.parametrize("kind", [STFT, CompiledSTFT])
def test_arrays_of_another_length_never_reach_a_kernel(kind):
    F = kind((1, 100), length=16)
    with pytest.raises(UsageError, match=r"ends in \(100,\), not \(1, 200\)"):
        F.apply(np.ones((1, 200), np.float32))
    with pytest.raises(UsageError, match="ends in"):
        F.apply_adjoint(np.ones((1, 2 * F.frames, F.bins), np.complex64))


@pytest.mark.parametrize("size", [1, 2, 3, 17, 32, 101, 601])
@pytest.mark.parametrize("axis", [-2, -1])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sliding_median(size, axis, dtype, rng):
    for shape in [(1, 1), (2, 70, 131), (3, 5)]:
        values = rng.standard_normal(shape).round(1).astype(dtype)  # rounded, so with ties
        # SciPy's own reflection goes wrong for kernels many times longer than the data.
        margins = [(0, 0)] * values.ndim
        margins[axis] = (size, size)
        padded = np.pad(values, margins, "symmetric")
        filtered = np.apply_along_axis(scipy.ndimage.median_filter, axis, padded, size)
        found = sliding_median(values, size, axis=axis)
        assert found.dtype == dtype
        np.testing.assert_array_equal(found, filtered.take(size + np.arange(shape[axis]), axis))


def test_sliding_median_reflects_as_scipy_does(rng):
    values = rng.standard_normal((40, 90)).T
    wanted = scipy.ndimage.median_filter(values, (17, 1), mode="reflect")
    np.testing.assert_array_equal(sliding_median(values, 17, axis=-2), wanted)


def test_blas_has_one_thread_within_blocks_and_gets_its_own_back(rng):
    def blas_threads():
        return {
            x["num_threads"] for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas"
        }

    seen, array = [], rng.standard_normal((900, 300))

    def doubled(block):
        if len(block) > 1:
            seen.append(blas_threads())
        return blockwise(lambda x: 2 * x, np.tile(block, 3))[:, :300]

    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(3) as callers:
        before = blas_threads()
        np.testing.assert_array_equal(blockwise(doubled, array), 2 * array)
        assert seen == [{1}] * 5
        for found in callers.map(lambda _: blockwise(doubled, array), range(6)):
            np.testing.assert_array_equal(found, 2 * array)
        with pytest.raises(ZeroDivisionError):
            blockwise(lambda x: x * (1 // (len(x) == 1)), array)
        assert blas_threads() == before


def test_blockwise_is_the_function_on_the_whole(rng):
    a, b = noise(rng, (2, 300, 513), np.complex64), noise(rng, (2, 300, 513), np.float32)
    with use_threads(2):
        np.testing.assert_array_equal(blockwise(lambda x, y: x.real * y, a, b), a.real * b)
