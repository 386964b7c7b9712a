"""The fast plan gives the answer of the literal one."""

import numpy as np
import pylops
import pyproximal
import pytest

import proxsep
from proxsep import SolveError, Spec, SpecError, Term, UsageError
from proxsep.operators import STFT, TimeDifference, Weighting
from proxsep.plan.fast.rewrites import REWRITES
from proxsep.priors import L1, L21
from references import music, relative_error

RATE = 8000
AUDIO = music(6000, channels=2)
SHORT = {"solver.iterations": 25}
PAPER = {"single_precision", "compiled_stft", "share_work", "eliminate_variable"}
PAPER |= {"frame_norm", "fuse_term"}
STAND_INS = {"eliminate_variable": {"fuse_primal"}, "fuse_term": {"fuse_prox"}}
LOUDNESS = {"magnitude": {"of": "a", "power": 0.5}}
PATCHES = {"group": "patch", "frames": 5, "bins": 4, "weights": LOUDNESS}
IPC, GDC = {"ipc_stft": {"frequency_from": "a"}}, {"gdc_stft": {"delay_from": "a"}}


def split(through, prior, **more):
    """Two variables that add up, with the given term on the first."""
    return Spec(
        stft={"length": 64},
        variables={"a": {"start": "input"}, "b": {}},
        constraints={"whole": {"sum": ["a", "b"], "equals": "input"}},
        terms={
            "tried": Term(of="a", through=through, prior=prior, **{"weight": 0.7} | more),
            "rest": Term(of="b", through=["stft"], prior="l21"),
        },
        solver={"iterations": 6, "rounds": 3, "relaxation": 1.4},
    )


def assert_same(found, wanted, within=1e-4):
    for name in wanted:
        assert relative_error(found[name], wanted[name]) < within
    for residual in ("primal_residual", "dual_residual"):
        # The first primal move is rounding alone.
        histories = (getattr(r.convergence.history, residual)[1:] for r in (found, wanted))
        np.testing.assert_allclose(*histories, atol=10 * within)


def used_rewrites(spec, **options):
    listed = proxsep.explain(spec, RATE, **options).partition("Rewrites")[2]
    return {name for name in REWRITES if f"  {name}" in listed}


@pytest.fixture(scope="module")
def literal():
    return proxsep.run("hpss-paper", AUDIO.astype(float), RATE, params=SHORT, plan="literal")


@pytest.mark.parametrize("without", [[], *([name] for name in REWRITES)], ids=str)
def test_each_rewrite_can_be_switched_off(without, literal):
    assert_same(proxsep.run("hpss-paper", AUDIO, RATE, params=SHORT, without=without), literal)
    left = set() if without == ["single_precision"] else PAPER - set(without)
    left |= STAND_INS.get("".join(without), set())
    assert used_rewrites("hpss-paper", without=without) == left


@pytest.mark.parametrize(
    ("through", "prior", "runs"),
    [
        (["stft"], "l1", "fuse_term"),
        (["stft"], {"half_squared_l2": {"weights": LOUDNESS}}, "fuse_term"),
        ([IPC], {"l21": {"weights": LOUDNESS}}, "frame_norm"),
        (["stft"], {"l21": {"join_channels": True}}, "fuse_term"),
        (["stft"], {"l21": {"group": "channels"}}, "fuse_term"),
        (["stft"], {"l21": {"group": "band", "bins": 4, "weights": LOUDNESS}}, "fuse_term"),
        (["stft", {"weighting": {"by": LOUDNESS}}], {"l21": {"group": "band", "bins": 5}}, "fuse"),
        ([IPC, "time_difference", {"weighting": {"by": LOUDNESS}}], "half_squared_l2", "fuse_term"),
        (
            [{"ipc_stft": {"frequency_from": "b", "advance": "mean"}}, "time_difference"],
            "l1",
            "fuse",
        ),
        ([GDC, "frequency_difference"], "l21", "fuse_term"),
        (["stft", "frequency_difference"], "l1", "fuse_term"),
        (["stft", "time_difference", "time_difference"], "l1", "fuse_prox"),
        (["stft", {"weighting": {"by": LOUDNESS}}, "time_difference"], "l1", "fuse_prox"),
        ([{"gdc_stft": {"delay_from": "input"}}, "time_difference"], "l1", "fuse_prox"),
        ([{"ipc_stft": {"frequency_from": "input"}}, *["time_difference"] * 2], "l1", "fuse_prox"),
        (["stft"], {"l21": {"group": "patch", "frames": 3, "bins": 2}}, "fuse_term"),
        (
            [
                {"ipc_stft": {"frequency_from": "input"}},
                "time_difference",
                {"weighting": {"by": 5}},
            ],
            {"l21": PATCHES | {"join_channels": True}},
            "fuse_term",
        ),
        (["stft"], {"l21": {"group": "bin", "weights": LOUDNESS}}, "fuse_term"),
        (["stft"], {"huber": {"alpha": 0.3, "weights": LOUDNESS}}, "fuse_term"),
        (["stft"], {"sparse_group": PATCHES | {"entry_weights": LOUDNESS}}, "fuse_term"),
        (["mid_side", "stft"], "l1", "fuse_term"),
        ([{"convolve": {"with": [1, -0.5, 0.2]}}, "stft"], "huber", "fuse_term"),
        ([{"low_pass": {"cutoff": 900}}], {"l1": {"weights": [[1], [2]]}}, "fuse_prox"),
        ([], "half_squared_l2", "fuse_prox"),
        (["stft"], {"overlapping_groups": {"frames": 4, "bins": 3, "weights": LOUDNESS}}, "neigh"),
        (["stft", "time_difference", "time_difference"], "l21", "literal"),
        (["stft"], pyproximal.L1(), "literal"),
    ],
    ids=lambda value: str(value)[:40] if isinstance(value, str | list | dict) else "object",
)
def test_terms_agree_over_rounds_that_refresh_phases_and_weights(through, prior, runs):
    spec, audio = split(through, prior), AUDIO[:, :900]
    tried = proxsep.explain(spec, RATE, shape=audio.shape).partition("tried: a")[2]
    assert runs in tried.partition("rest: b")[0].partition("runs ")[2]
    wanted = proxsep.run(spec, audio.astype(float), RATE, plan="literal")
    assert wanted.convergence.rounds == (6, 6, 6)
    assert_same(proxsep.run(spec, audio, RATE), wanted, within=1e-3)


def test_rounds_differ_from_one_long_solve_only_by_what_they_refresh():
    one_round = {"solver.rounds": 1, "solver.iterations": 18}
    for source, same in (("input", True), ("a", False)):
        spec = split([{"ipc_stft": {"frequency_from": source}}, "time_difference"], "l1")
        rounds, whole = (proxsep.run(spec, AUDIO, RATE, params=p)["b"] for p in (None, one_round))
        assert (relative_error(rounds, whole) < 1e-5) == same


def test_a_renamed_spec_is_as_fast_and_gives_the_same_bits():
    text = proxsep.load_spec("hpss-paper").to_yaml()
    for old, new in {
        "steady_tones": "one",
        "sparse_hits": "two",
        "reconstruction": "three",
        " harmonic": " u",
        "[harmonic": "[u",
        "- percussive": "- v",
        " percussive": " v",
    }.items():
        text = text.replace(old, new)
    renamed = Spec.from_yaml(text)
    assert used_rewrites(renamed) == PAPER
    ours, theirs = (proxsep.run(s, AUDIO, RATE, params=SHORT) for s in (renamed, "hpss-paper"))
    np.testing.assert_array_equal(ours["u"], theirs["harmonic"])


F = STFT((1, 500), length=64)
RAMP = np.linspace(0, 1, F.shape[0])


@pytest.mark.parametrize(
    ("through", "prior"),
    [
        ([F, Weighting(F.dimsd, -np.arange(F.bins))], L1(F.dimsd)),
        ([F], L21((1, F.bins, F.frames))),
        ([F], L1(RAMP.size, weights=RAMP)),
        ([F, Weighting(RAMP.size, RAMP)], "l1"),
        ([F, TimeDifference((F.bins, F.frames))], "l1"),
    ],
    ids=["as built", "groups", "flat prior", "flat weighting", "difference"],
)
def test_objects_agree_even_if_they_read_the_entries_in_another_shape(through, prior):
    spec, audio = split(through, prior, weight=3), AUDIO[0, :500]
    assert_same(proxsep.run(spec, audio, RATE), proxsep.run(spec, audio, RATE, plan="literal"))


def test_objects_that_do_not_suit_their_data_are_refused():
    for through, prior, message in [
        ([F], L1(5), f"cannot take the {RAMP.size} entries"),
        ([], pyproximal.L2(b=np.ones(5)), "cannot take the 500 entries"),
        ([F, Weighting(F.dimsd, 2.0)], pyproximal.Box(), "real numbers only"),
    ]:
        with pytest.raises(SpecError, match=rf"terms\.tried\.prior: .*{message}"):
            proxsep.run(split(through, prior), AUDIO[0, :500], RATE)


def test_a_subclass_of_a_fused_prior_keeps_its_own_mathematics():
    class Free(L1):
        def prox(self, x, tau):
            return x

    result = proxsep.run(split(["stft"], Free(F.dimsd)), AUDIO[0, :500], RATE)
    fused = proxsep.run(split(["stft"], L1(F.dimsd)), AUDIO[0, :500], RATE)
    assert not result["b"].any()
    assert fused["b"].std() > 0.01


@pytest.mark.parametrize("plan", ["fast", "literal"])
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fault",
    [
        {"through": ["stft"], "prior": "half_squared_l2", "minus": 1e30},
        {"through": ["stft"], "prior": "l21", "minus": np.inf},
        {"through": ["stft"], "prior": "l1", "minus": np.inf},
        {"through": ["stft"], "prior": "half_squared_l2", "minus": 1e300},
        {"through": [pylops.Diagonal(np.full(500, np.nan))], "prior": "l1"},
    ],
    ids=["overflow", "frame norm", "fused", "beyond single precision", "weights"],
)
def test_a_non_finite_solve_names_the_term(plan, fault):
    with pytest.raises(SolveError, match="tried") as caught:
        proxsep.run(split(**fault), AUDIO[0, :500], RATE, plan=plan)
    assert "rest" not in str(caught.value)


@pytest.mark.parametrize("prior", ["half_squared_l2", "l1", "l21"])
@pytest.mark.parametrize("weight", [0, 1e-30, 1e30])
def test_extreme_weights_agree(prior, weight):
    spec, audio = split(["stft"], prior, weight=weight), AUDIO[0, :500]
    wanted = proxsep.run(spec, audio.astype(float), RATE, plan="literal")
    np.testing.assert_allclose(proxsep.run(spec, audio, RATE)["a"], wanted["a"], atol=1e-5)


def test_steps_that_are_too_large_point_at_the_key():
    with pytest.raises(SpecError, match=r"solver\.primal_step: .* between 0 and 1, not 1\.5"):
        proxsep.run("hpss-paper", AUDIO, RATE, params={"solver.primal_step": 1.5})


def test_wrong_plans_and_rewrites_are_refused():
    with pytest.raises(UsageError, match="Did you mean 'fuse_term'"):
        proxsep.run("hpss-paper", AUDIO, RATE, without=["fuse"])
    with pytest.raises(UsageError, match="'fast' or 'literal'"):
        proxsep.run("hpss-paper", AUDIO, RATE, plan="slow")
