"""A spec's terms on JAX arrays."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from proxsep.fitting.operators import Array, Correction, PhaseCorrected
from proxsep.fitting.scope import TracedScope
from proxsep.solver.norms import norm_bound
from proxsep.spec.blueprint import TermDraft

Variables = dict[str, Array]


@dataclass
class Term:
    """weight · prior(chain(Σ of − minus)), or with no prior the constraint Σ of = minus."""

    of: tuple[str, ...]
    chain: list[Any]
    minus: Array | None
    prior: Any
    weight: Array
    use: str
    dual_step: Array | None
    norm: Array
    image: jax.ShapeDtypeStruct

    def forward(self, x: Variables) -> Array:
        image: Array = sum(x[name] for name in self.of)
        image = image if self.minus is None else image - self.minus
        for step in self.chain:
            image = step.apply(image)
        return image

    def add_adjoint(self, y: Array, pull: Variables) -> Variables:
        for step in reversed(self.chain):
            y = step.apply_adjoint(y)
        return pull | {name: pull[name] + _like(pull[name], y) for name in self.of}

    def prox(self, z: Array, step: Array) -> Array:
        if isinstance(self.weight, float) and not self.weight:
            return z
        return _like(z, self.prior.prox(z.ravel(), step * self.weight)).reshape(z.shape)

    def gradient(self, x: Variables) -> Array:
        image = self.forward(x)
        return self.weight * self.prior.grad(image.ravel()).reshape(image.shape)

    def project(self, x: Variables, step: Array) -> Variables:
        """The prox of a term that has no operator."""
        away = self.forward(x)
        if self.prior is None:
            return x | {name: x[name] - away / len(self.of) for name in self.of}
        return x | {self.of[0]: self.prox(away, step) + (0 if self.minus is None else self.minus)}

    def turned(self, y: Array, *, back: bool) -> Array:
        """A dual, carried from one round's phase correction to the next."""
        if len(self.chain) < 2 or not isinstance(turn := self.chain[1], Correction):
            return y
        if y.shape != turn.weights.shape or not jnp.iscomplexobj(y):
            return y
        return turn.apply_adjoint(y) if back else turn.apply(y)


def read_term(scope: TracedScope, draft: TermDraft) -> Term:
    variable = scope.variable(draft.of[0])
    image = jax.ShapeDtypeStruct(variable.shape, variable.dtype)
    chain, norm = [], len(draft.of) ** 0.5
    for call in draft.through:
        chain.append(step := scope.build(call, image.shape, image.dtype))
        first = step.stft if isinstance(step, PhaseCorrected) else step
        bound = getattr(first, "norm_bound", None)
        if bound is None:
            bound = norm_bound(scope.probe.build(call, image.shape, image.dtype))
        image, norm = jax.eval_shape(first.apply, image), norm * bound
    prior = draft.prior and scope.build(draft.prior, image.shape, image.dtype)
    if chain and isinstance(chain[0], PhaseCorrected):
        chain = chain[0].steps(chain[1:], moduli_only=getattr(prior, "moduli_only", False))
    return Term(
        draft.of,
        chain,
        draft.minus and scope.value(draft.minus),
        prior,
        scope.number((*draft.path, "weight"), draft.weight),
        draft.use,
        scope.number((*draft.path, "dual_step"), draft.dual_step),
        norm,
        image,
    )


def _like(model: Array, array: Array) -> Array:
    return array if jnp.iscomplexobj(model) else jnp.real(array)
