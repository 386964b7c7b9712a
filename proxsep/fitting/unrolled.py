"""A spec as a differentiable function of some of its values."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from proxsep.api import checked_rate
from proxsep.audio.arrays import as_audio
from proxsep.audio.chunks import ArraySource
from proxsep.errors import ProxsepWarning
from proxsep.fitting import estimators as estimators
from proxsep.fitting import priors as priors
from proxsep.fitting import solver
from proxsep.fitting.flow import SOLVE, Flow
from proxsep.fitting.knobs import choose_knobs
from proxsep.fitting.operators import Array
from proxsep.fitting.scope import Prepared, TracedScope
from proxsep.fitting.sites import find_sites
from proxsep.plan.assemble import assemble
from proxsep.plan.rewrites import chosen_rewrites
from proxsep.plan.rounds import solve_rounds, steps_for
from proxsep.plan.scope import Scope, Setting
from proxsep.separation import _gain, check_inputs
from proxsep.spec.places import KeyPath, dotted
from proxsep.spec.spec import Spec, SpecLike, blueprint, load_spec

Positions = dict[str, Any]


class Unrolled:
    """The whole run of a spec, with its estimates and rounds, as a function for JAX.

    `names` are the parameters or dotted keys to fit. Their values are given as positions, a tree
    of arrays on scales that suit an optimiser, and `start` holds those of the spec. No gradient
    passes into the arguments of the components named in `hold`. The precision is that of JAX.

    For example::

        model = Unrolled("hpss-paper", ["lam"], rate)
        prepared = model.prepare(mixture)
        error = lambda positions: ((model(positions, prepared)["percussive"] - drums) ** 2).sum()
        slope = jax.grad(error)(model.start)
    """

    def __init__(
        self, spec: SpecLike, names: Collection[str], rate: float, *, hold: Collection[str] = ()
    ) -> None:
        self.spec, self.rate = load_spec(spec), checked_rate(rate)
        self._blueprint = blueprint(self.spec)
        self._blueprint.hops(self.rate)
        names = [names] if isinstance(names, str) else names
        self._knobs = choose_knobs(self.spec.to_dict(), find_sites(self._blueprint), names)
        self._flow = Flow(self._blueprint, self._knobs, [hold] if isinstance(hold, str) else hold)
        self.start: Positions = {name: knob.first_position() for name, knob in self._knobs.items()}
        self.spec_at(self.start)  # a key that cannot be set fails now
        for caveat in self._flow.caveats():
            warnings.warn(caveat, ProxsepWarning, stacklevel=2)

    def __call__(self, positions: Positions, prepared: Prepared) -> dict[str, Array]:
        """The outputs, shaped (channels, samples), on the scale of the input."""
        return self._run(positions, prepared)[0]

    def prepare(self, audio: ArrayLike, inputs: Mapping[str, ArrayLike] | None = None) -> Prepared:
        """Set the level of one recording, and compute all that no fitted value changes."""
        check_inputs(self.spec, inputs or {})
        given = {**(inputs or {}), "input": audio}
        signals = {name: np.atleast_2d(as_audio(x, name=name)) for name, x in given.items()}
        scope, variables = self._scope(signals), {}
        if SOLVE not in self._flow.moving and self._blueprint.starts:
            solve_rounds(scope, callback=None, record=0, chunked=False)
            variables = {name: scope.variable(name) for name in self._blueprint.starts}
        estimates = {
            dotted(call.path): jax.tree.map(np.asarray, scope.estimate(call))
            for call in self._flow.calls
            if call.component.kind == "estimator" and call not in self._flow.moving
        }
        return Prepared(scope.setting.gain, scope.signals, estimates, variables)

    def clip(self, positions: Positions) -> Positions:
        """The nearest positions at which each value lies in its range."""
        return {name: knob.clip(positions[name]) for name, knob in self._knobs.items()}

    def values_at(self, positions: Positions) -> dict[str, Any]:
        """The values as `with_params` takes them, to four digits."""
        return {name: knob.written(positions[name]) for name, knob in self._knobs.items()}

    def spec_at(self, positions: Positions) -> Spec:
        return self.spec.with_params(self.values_at(positions))

    def _run(self, positions: Positions, prepared: Prepared) -> tuple[dict[str, Array], Array]:
        """The outputs, and the strain on the steps."""
        prepared = jax.tree.map(jnp.asarray, prepared)
        numbers: dict[KeyPath, Any] = {}
        for name, knob in self._knobs.items():
            numbers |= dict.fromkeys(knob.sites, knob.value(positions[name]))
        scope, strain = TracedScope(self._flow, self._probe(prepared), prepared, numbers), 0.0
        if not prepared.variables:
            scope, strain = solver.solve_rounds(scope)
        outputs = {name: scope.value(value) for name, value in self._blueprint.outputs.items()}
        rest = scope.input - sum(outputs.values())
        names = self._blueprint.output_names
        return {name: outputs.get(name, rest) / prepared.gain for name in names}, strain

    def _scope(self, signals: Mapping[str, np.ndarray]) -> Scope:
        main, dtype = signals["input"], np.dtype(jnp.result_type(float))
        gain = _gain(ArraySource(main), self.rate) if self._blueprint.spec.normalize else 1.0
        rewrites = chosen_rewrites("fast" if dtype == np.float32 else "literal", ())
        setting = Setting(self.rate, main.shape[1], gain, dtype, rewrites)
        return Scope(self._blueprint, signals, setting, 0)

    def _probe(self, prepared: Prepared) -> Scope:
        """The literal problem on noise. It refuses whatever a run would, in the same words."""
        random = np.random.default_rng(0)
        scope = self._scope(
            {k: random.normal(0, 0.1, x.shape) for k, x in prepared.signals.items()}
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ProxsepWarning)
            if self._blueprint.terms:
                steps_for(scope, assemble(scope).problem)
            for value in self._blueprint.outputs.values():
                scope.value(value)
        return scope
