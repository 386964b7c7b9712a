"""A prior that is written as the shrinkage of one number, from its definition to the kernels."""

import math
import subprocess
import sys

import numpy as np
import pytest

import proxsep
from proxsep import Spec, Term
from proxsep.operators import STFT
from proxsep.priors import L1, L21, HalfSquaredL2, Huber, SparseGroup
from proxsep.priors.singular import shrink_singular_values
from proxsep.testing import check_prior
from references import music, noise, relative_error

RATE = 8000
AUDIO = music(900, channels=2)
SHAPE = STFT(AUDIO.shape, length=64).dimsd


class DeadZone(proxsep.Shrinkage):
    convex, width = True, 0.3

    def cost(self, size):
        return max(size - self.width, 0)

    def shrink(self, size, tau):
        return size if size < self.width else max(size - tau, self.width)


class ThreeHalves(proxsep.Shrinkage):
    convex = True

    def cost(self, size):
        return size**1.5 / 1.5

    def shrink(self, size, tau):
        return (math.sqrt(tau * tau / 4 + size) - tau / 2) ** 2


class WithAHelper(DeadZone):
    def shrink(self, size, tau):
        return DeadZone.shrink(self, size, tau)


def denoising(prior, **more):
    fit = Term(of="x", target="input", prior="half_squared_l2", use="prox")
    tried = Term(of="x", through=["stft"], prior=prior, **more)
    variables, terms = {"x": {"start": "input"}}, {"fit": fit, "tried": tried}
    return Spec(stft={"length": 64}, variables=variables, terms=terms, solver={"iterations": 12})


def how_it_runs(spec):
    text = proxsep.explain(spec, RATE, shape=AUDIO.shape)
    return text.partition("tried: x")[2].partition("Steps")[0].partition("runs ")[2]


def assert_plans_agree(spec):
    wanted = proxsep.run(spec, AUDIO.astype(float), RATE, plan="literal")["x"]
    assert relative_error(wanted, AUDIO) > 0.01
    assert relative_error(proxsep.run(spec, AUDIO, RATE)["x"], wanted) < 1e-4


@pytest.mark.parametrize("kind", [DeadZone, ThreeHalves])
@pytest.mark.parametrize("groups", [{}, {"group": "patch", "frames": 2, "bins": 2}])
def test_one_definition_gives_the_value_the_prox_and_the_fused_update(kind, groups):
    check_prior(kind((2, 3), weights=np.array([1, 0.5, 2]), **groups), 6)
    spec = denoising(kind(SHAPE, **groups))
    assert how_it_runs(spec).startswith("fast (fuse_term)")
    assert_plans_agree(spec)


def test_each_object_has_its_own_numbers():
    prior = DeadZone(SHAPE)
    narrow = proxsep.run(denoising(prior), AUDIO, RATE)["x"]
    prior.width = 1e9
    assert relative_error(proxsep.run(denoising(prior), AUDIO, RATE)["x"], AUDIO) < 1e-6
    assert relative_error(narrow, AUDIO) > 0.01


def test_one_that_does_not_compile_runs_literally_and_says_why():
    spec = denoising(WithAHelper(SHAPE))
    assert "literal\n    because WithAHelper.shrink does not compile" in how_it_runs(spec)
    assert_plans_agree(spec)
    with pytest.raises(AssertionError, match="shrink does not compile"):
        check_prior(WithAHelper(4), 4)


def test_the_check_holds_cost_and_shrink_together():
    class Wrong(DeadZone):
        def cost(self, size):
            return size

    with pytest.raises(AssertionError, match="not the minimiser"):
        check_prior(Wrong(4), 4)


def test_the_check_holds_declared_shrinkages_to_the_prox():
    class Reversed(SparseGroup):
        shrinkages = property(lambda self: (self.groups, self.entries))

    with pytest.raises(AssertionError, match="do not give its prox"):
        check_prior(Reversed((2, 3)), 6)


def test_subclasses_of_the_built_ins_keep_their_own_mathematics():
    class Doubled(HalfSquaredL2):
        def shrink(self, size, tau):
            return np.maximum(size - 2 * tau, 0)

    class Heavier(L21):
        def norms(self, x):
            return 2 * super().norms(x)

    found, wanted = (denoising(p) for p in (Doubled(SHAPE), L1(SHAPE, weights=2.0)))
    assert relative_error(*(proxsep.run(s, AUDIO, RATE)["x"] for s in (found, wanted))) < 1e-6
    assert how_it_runs(denoising(Heavier(SHAPE))).startswith("literal")


@pytest.mark.parametrize(
    ("prior", "more", "advice"),
    [
        ("nuclear", {}, "the prox of Nuclear is not compiled. One whose prox shrinks"),
        (Huber(SHAPE), {"use": "gradient"}, "Without `use: gradient`"),
        ("l21", {"target": 1}, "with no `target`"),
        ("l1", {"target": 1}, "with `minus` for a `target`"),
    ],
)
def test_explain_says_what_would_be_faster(prior, more, advice):
    spec = denoising(prior, **more)
    assert advice in how_it_runs(spec)
    assert_plans_agree(spec)


@pytest.mark.slow
def test_an_edited_rule_is_not_taken_from_the_cache(tmp_path):
    code = """
import proxsep, proxsep.testing
FACTOR = {}
class Scaled(proxsep.Shrinkage):
    convex = True
    def cost(self, size): return FACTOR * size
    def shrink(self, size, tau): return max(size - FACTOR * tau, 0)
for FACTOR in (FACTOR, FACTOR + 1):
    proxsep.testing.check_prior(Scaled(2), 2, complex_input=False)
"""
    for factor in (1.0, 2.0):
        subprocess.run([sys.executable, "-c", code.format(factor)], check=True, cwd=tmp_path)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.float64, np.complex128])
@pytest.mark.parametrize("shape", [(30, 50), (50, 30)])
@pytest.mark.parametrize("threshold", [1e-9, 1e-5, 1e-2, 0.5, 5])
def test_singular_values_shrink_as_by_the_svd(dtype, shape, threshold, rng):
    left, _, right = np.linalg.svd(noise(rng, shape, dtype), full_matrices=False)
    matrix = ((left * np.geomspace(1, 1e-10, 30)) @ right).astype(dtype)
    left, values, right = np.linalg.svd(matrix.astype(complex), full_matrices=False)
    wanted = (left * np.maximum(values - threshold, 0)) @ right
    found = shrink_singular_values(matrix, threshold)
    assert found.dtype == dtype
    single = np.finfo(dtype).bits == 32
    assert np.linalg.norm(found - wanted) < (2e-5 if single else 1e-11)
