"""What training minimises, and how it steps."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

_EDGES = np.array([0, 88, 177, 354, 707, 1414, 2828, 5657, 11314, 22051])  # octaves, in hertz
_SHARES = np.array([0.02, 0.03, 0.05, 0.1, 0.1, 0.1, 0.1, 0.04, 0.01])  # the rest is for the whole
_MATRICES = (".embed", ".up", ".down", ".places", ".across", ".recall", ".keys")
_SUREST = 1e-4  # the least share that the cross-entropy tells from none


class Loss(NamedTuple):
    """The error against the mixture in dB, over the whole band and in each octave.

    Each channel is an example of its own. An error under the floor is hardly rewarded, which puts
    the effort into hard examples. In decibels, a sound that goes to the wrong stem whole has hardly
    any slope, so the plain ratio can be added. Once the mask is sure of its mistake, that has no
    slope either, but the relative entropy of the drums' share of each octave still has.
    """

    floor: float = 1e-2  # as a share of the mixture
    relative_floor: float = 0.0  # as a share of the quieter stem, added to that
    linear: float = 0.0  # the weight of the plain ratio
    entropy: float = 0.0

    def __call__(
        self, outputs: Mapping[str, Any], truths: Mapping[str, Any], mixture: Any, rate: float
    ) -> Any:
        size = 2 ** int(np.ceil(np.log2(mixture.shape[-1])))
        octave = np.digitize(np.fft.rfftfreq(size, 1 / rate), _EDGES) - 1
        groups = np.c_[octave[:, None] == np.arange(_SHARES.size), np.ones(octave.size)]
        signals = (mixture, truths["percussive"], outputs["percussive"])
        mixed, true, found = (jnp.fft.rfft(signal, size) for signal in signals)

        def product(a: Any, b: Any) -> Any:
            return (a.real * b.real + a.imag * b.imag) @ groups.astype(np.float32)

        whole = product(mixed, mixed)
        whole += 1e-4 * whole[:, -1:] + 1e-9
        error = product(found - true, found - true) / whole
        quieter = jnp.minimum(product(true, true), product(mixed - true, mixed - true)) / whole
        each = 10 * jnp.log10(error + self.floor + self.relative_floor * quieter)
        right, given = (jnp.clip(product(x, mixed) / whole, 0, 1) for x in (true, found))
        for p, q in ((right, given), (1 - right, 1 - given)):
            each += self.entropy * p * jnp.log((p + _SUREST) / (q + _SUREST))
        return (each @ np.r_[_SHARES, 1 - _SHARES.sum()] + self.linear * error[:, -1]).mean()


class _Average(NamedTuple):
    count: Any
    weights: Any


def ending_on_average(steps: int) -> optax.GradientTransformation:
    """The last of `steps` goes to the moving average of the weights, over a twentieth of them."""

    def update(moves: Any, state: Any, weights: Any = None) -> tuple[Any, _Average]:
        now = optax.apply_updates(weights, moves)
        mean = optax.incremental_update(now, state.weights, min(1, 20 / steps))
        is_last = state.count + 1 == steps
        moves = jax.tree.map(lambda m, a, w: jnp.where(is_last, a - w, m), moves, mean, weights)
        return moves, _Average(state.count + 1, mean)

    return optax.GradientTransformation(lambda weights: _Average(jnp.zeros(()), weights), update)


def optimizer(schedule: optax.Schedule) -> optax.GradientTransformation:
    """Muon for the inner matrices, and Adam for the rest."""

    def by_name(choose: Callable[[str], Any]) -> Callable[[Any], Any]:
        return lambda tree: jax.tree.map_with_path(lambda path, _: choose(path[-1].key), tree)

    matrix = optax.contrib.MuonDimensionNumbers(-2, -1)
    muon = optax.contrib.muon(
        schedule,
        beta=0.92,
        weight_decay=0.03,
        consistent_rms=0.2,
        adam_b2=0.99,
        muon_weight_dimension_numbers=by_name(
            lambda name: matrix if name.endswith(_MATRICES) else None
        ),
    )
    return optax.chain(optax.clip_by_global_norm(5.0), muon)
