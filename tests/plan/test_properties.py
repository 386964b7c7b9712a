"""What must hold for any length, window, hop, number of channels and composition of a spec."""

import numpy as np
import pytest

import proxsep
from proxsep import Spec
from proxsep.operators import STFT
from proxsep.plan.building.measuring import compile_graph
from proxsep.plan.rehearsal import rehearse
from proxsep.solver import norm_bound
from proxsep.spec.spec import blueprint
from references import adjoint_error, noise, relative_error

RATE = 8000
WINDOWS = ["hann", "hamming", "blackman", "cosine", "boxcar", ["kaiser", 6], ["tukey", 0.5]]
seeds = pytest.mark.parametrize("seed", range(60))


def pick(rng, *options):
    return options[rng.integers(len(options))]


def random_shape(rng):
    return pick(rng, 1, 2, 3), int(np.exp(rng.uniform(0, 7)))


def random_framing(rng):
    length = pick(rng, 16, 32, 16 * int(rng.integers(3, 10)), int(rng.integers(4, 140)))
    hop = int(rng.integers(1 + length // 12, 1 + length // 2))
    return {"window": pick(rng, *WINDOWS), "length": length, "hop": hop}


def random_term(rng, of, variables):
    weights = pick(rng, 1.5, {"magnitude": {"of": pick(rng, "input", *variables), "power": 0.5}})
    advance = pick(rng, "first", "mean")
    ipc = {"ipc_stft": {"frequency_from": "input", "advance": advance}}
    gdc = {"gdc_stft": {"delay_from": "input", "advance": advance}}
    steps = ["time_difference", "frequency_difference", {"weighting": {"by": weights}}]
    groups = pick(
        rng,
        *({"group": group} for group in ("frame", "bin", "channels")),
        {"group": "band", "bins": int(rng.integers(1, 10))},
        {"group": "patch", "bins": 3, "frames": 2},
    ) | {"join_channels": pick(rng, True, False)}
    name, arguments = pick(rng, ("l1", {}), ("half_squared_l2", {}), ("l21", groups))
    return {
        "of": of,
        "minus": pick(rng, None, None, "input", 0.1),
        "stft": random_framing(rng),
        "through": [pick(rng, "stft", ipc, gdc), *(s for s in steps if rng.random() < 0.35)],
        "prior": {name: arguments | {"weights": pick(rng, 1, weights)}},
        "weight": pick(rng, "$lam", 1, float(rng.uniform(0, 2))),
        "use": pick(rng, "dual", "dual", "gradient") if name == "half_squared_l2" else "dual",
    }


def random_spec(rng):
    variables = ["a", "b", "c"][: pick(rng, 1, 2, 2, 2, 3)]
    acted_on = [*variables, *pick(rng, [], [], [variables], [variables[0]])]
    terms = {f"term {n}": random_term(rng, of, variables) for n, of in enumerate(acted_on)}
    terms["term 0"]["weight"] = "$lam"
    tied = len(variables) > 1 and rng.random() < 0.8
    order = [str(name) for name in rng.permutation(variables)]
    return Spec(
        params={"lam": float(10 ** rng.uniform(-6, 1))},
        variables={name: {"start": pick(rng, "input", "input", 0.3)} for name in variables},
        constraints={"whole": {"sum": order, "equals": "input"}} if tied else {},
        terms=terms,
        solver={"iterations": 5, "rounds": pick(rng, 1, 2), "relaxation": rng.uniform(0.3, 1.9)},
    )


@seeds
def test_the_stft_is_tight(seed):
    rng = np.random.default_rng(seed)
    F = STFT(random_shape(rng), **random_framing(rng))
    x = noise(rng, F.dims)
    assert adjoint_error(F, rng) < 1e-14
    assert relative_error(F.H @ (F @ x), x) < 1e-13


@seeds
def test_composed_operators_have_true_adjoints_and_bounds(seed):
    rng = np.random.default_rng(seed)
    draft, shape = blueprint(random_spec(rng)), random_shape(rng)
    _, plan = rehearse(compile_graph(draft, RATE, shape), shape, frozenset())
    for term in plan.assembly.problem.terms.values():
        if term.operator is not None:
            assert adjoint_error(term.operator, rng) < 1e-13
            x = noise(rng, term.operator.shape[1])
            for _ in range(5):  # towards the direction that grows most
                x = term.operator.rmatvec(term.operator.matvec(x)) + 1e-9
                x /= np.linalg.norm(x)
            assert np.linalg.norm(term.operator.matvec(x)) <= norm_bound(term.operator) * (1 + 1e-9)


@seeds
def test_both_plans_agree(seed):
    rng = np.random.default_rng(seed)
    spec, audio = random_spec(rng), noise(rng, random_shape(rng))
    fast, literal = (proxsep.run(spec, audio, RATE, plan=plan) for plan in ("fast", "literal"))
    # Automatic steps follow the last moves, and a tiny move has few digits in float32.
    apart = abs(fast.convergence.steps.primal / literal.convergence.steps.primal - 1)
    allowed = 1e-4 + min(0.1 * apart, 1e-3)
    for name in literal:
        assert np.linalg.norm(fast[name] - literal[name]) < allowed * np.linalg.norm(audio)


@seeds
def test_specs_survive_a_round_trip(seed):
    spec = random_spec(np.random.default_rng(seed))
    again = Spec.from_yaml(spec.to_yaml())
    assert again == spec
    assert again.terms == spec.terms
