"""pyproximal's priors, lifted to complex data, and our own rules held to them."""

import numpy as np
import pyproximal
import pytest

import proxsep
from proxsep.priors import L1, L2, L21, Box, HalfSquaredL2, Nuclear
from proxsep.priors.foreign import adopt, traits
from proxsep.solver.norms import norm_bound

SHAPE = (2, 5, 7)
UNEVEN = np.random.default_rng(1).uniform(0.1, 2, SHAPE)
PATCHES = {"group": "patch", "frames": 2, "bins": 3}
BACKED = {
    "l1": (L1(SHAPE, weights=UNEVEN), pyproximal.L1),
    "half_squared_l2": (HalfSquaredL2(SHAPE, weights=UNEVEN[0]), pyproximal.L2),
    "l21 frame": (L21(SHAPE, weights=2.5), pyproximal.L21),
    "l21 bin": (L21(SHAPE, group="bin", join_channels=True, weights=UNEVEN), pyproximal.L21),
    "l21 ragged patch": (L21(SHAPE, weights=UNEVEN, **PATCHES), pyproximal.L21),
    "nuclear": (Nuclear(SHAPE, weights=np.array([3.0, 0.0])), pyproximal.Nuclear),
    "l2": (L2(), pyproximal.Euclidean),
    "box": (Box(SHAPE, lower=-UNEVEN, upper=0.5), pyproximal.Box),
}


@pytest.fixture
def calls(monkeypatch):
    """The pyproximal classes whose prox is called."""
    heard = []
    for kind in {kind for _, kind in BACKED.values()}:

        def prox(self, x, tau, original=kind.prox):
            heard.append(type(self))
            return original(self, x, tau)

        monkeypatch.setattr(kind, "prox", prox)
    return heard


@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("case", BACKED)
def test_the_own_rule_gives_what_the_library_does(case, dtype, calls, rng):
    prior, kind = BACKED[case]
    x = rng.standard_normal(140).view(complex) * (np.arange(70) >= 7)
    x = (x if dtype in "FD" and prior.supports_complex else x.real).astype(
        dtype if prior.supports_complex else dtype.lower()
    )
    own = prior._direct().prox(x, 0.8)
    assert not calls
    theirs = prior.prox(x, 0.8)
    assert (set(calls), theirs.dtype, own.dtype) == ({kind}, x.dtype, x.dtype)
    assert np.linalg.norm(theirs - x) > 0.5
    np.testing.assert_allclose(own, theirs, atol=200 * np.finfo(x.dtype).eps)


def test_a_zero_weight_at_zero_takes_the_own_rule(calls):
    found = L21((2, 2), weights=np.array([[0.0], [2.5]])).prox(np.array([0.0, 0, 3, 4]), 1.0)
    assert (found.tolist(), calls) == ([0, 0, 1.5, 2], [])


def test_a_subclass_with_another_rule_does_not_get_the_librarys():
    class Halving(L1):
        def shrink(self, size, tau):
            return size / 2

    assert Halving(1).prox(np.array([8.0]), 1.0).tolist() == [4.0]


@pytest.mark.parametrize(
    ("options", "called"),
    [
        ({"plan": "literal"}, {pyproximal.L2, pyproximal.L21}),
        ({"without": ["fuse_term", "fuse_prox", "frame_norm"]}, set()),
        ({"without": ["fuse_term", "frame_norm", "direct_prox"]}, {pyproximal.L21}),
    ],
)
def test_the_papers_two_priors_are_pyproximals_on_the_literal_plan(options, called, calls, rng):
    few = {"solver.iterations": 2}
    proxsep.run("hpss-paper", rng.standard_normal(2000), 8000, params=few, **options)
    assert set(calls) == called


EVEN = {
    "SCAD": {"sigma": 0.6},
    "ETP": {"sigma": 0.6},
    "Geman": {"sigma": 0.6},
    "QuadraticEnvelopeCard": {"mu": 0.6},
}


@pytest.mark.parametrize("name", EVEN)
def test_an_even_prox_is_the_best_point_of_the_complex_plane(name, rng):
    real = getattr(pyproximal, name)(**EVEN[name])
    x, tau = rng.standard_normal(24).view(complex), 0.7
    prior = adopt(real, x.size, norm_bound)
    line = np.linspace(-4, 4, 321)
    plane = (line[:, None] + 1j * line).ravel()

    def cost(u, z):
        return tau * real.elementwise(np.abs(u)) + np.abs(u - z) ** 2 / 2

    assert prior(x) == pytest.approx(real(np.abs(x)))
    assert np.all(cost(prior.prox(x, tau), x) <= cost(plane, x[:, None]).min(axis=1) + 1e-9)


def test_a_multiple_of_an_even_prior_takes_complex_data_and_a_box_does_not():
    assert not traits(adopt(pyproximal.Box(-1, 2), 1, norm_bound)).supports_complex
    twice = adopt(2.0 * pyproximal.SCAD(1.0), 1, norm_bound)
    assert traits(twice).supports_complex
    assert twice.prox(np.array([3 + 4j]), 0.1) == [3 + 4j]


@pytest.mark.parametrize("name", EVEN)
def test_an_even_prior_takes_a_spectrogram(name, rng):
    terms = {
        "fit": {"of": "x", "minus": "input", "prior": "half_squared_l2"},
        "few": {"of": "x", "through": ["stft"], "prior": {f"pyproximal.{name}": EVEN[name]}},
    }
    solver = {"iterations": 30, "primal_step": 0.2}
    spec = {"stft": {"length": 64}, "variables": {"x": {}}, "terms": terms, "solver": solver}
    tone = np.sin(np.pi / 4 * np.arange(1000))
    noisy = tone + 0.3 * rng.standard_normal(1000)
    with pytest.warns(proxsep.ProxsepWarning, match=f"{name} is not known to be convex"):
        cleaned = proxsep.run(spec, noisy, 44100)["x"]
    assert np.linalg.norm(cleaned - tone) < 0.6 * np.linalg.norm(noisy - tone)
