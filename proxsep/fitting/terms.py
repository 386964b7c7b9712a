"""A spec's terms on JAX arrays."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp

from proxsep.fitting.chains import Chain, like
from proxsep.fitting.operators import Array, Weighting
from proxsep.fitting.scope import TracedScope
from proxsep.fitting.sites import factor_paths
from proxsep.priors.overlapping import Expanded
from proxsep.spec.drafts import TermDraft

Variables = dict[str, Array]


@dataclass
class TracedTerm:
    """weight · prior(last(through(Σ parts − minus) − target − rival)). No prior means "is zero"."""

    parts: list[tuple[str, Chain]]
    minus: Array
    through: Chain
    target: Array
    rival: str | None
    last: Chain
    prior: Any
    weight: Array
    dual_step: Array | None
    use: str

    @property
    def of(self) -> set[str]:
        return {name for name, _ in self.parts} | ({self.rival} if self.rival else set())

    @property
    def gain(self) -> Array:
        """The square of the literal plan's bound on the norm."""
        own = ([c.norm for of, c in self.parts if of == name] for name in sorted(self.of))
        inner = sum(sum(norms) ** 2 for norms in own)
        return (inner * self.through.norm**2 + bool(self.rival)) * self.last.norm**2

    def forward(self, x: Variables) -> Array:
        inner = sum(chain.apply(x[name]) for name, chain in self.parts) - self.minus
        rival = x[self.rival] if self.rival else 0
        return self.last.apply(self.through.apply(inner) - self.target - rival)

    def add_adjoint(self, y: Array, pull: Variables) -> Variables:
        y, pull = self.last.apply_adjoint(y), dict(pull)
        if self.rival:
            pull[self.rival] -= like(pull[self.rival], y)
        y = self.through.apply_adjoint(y)
        for name, chain in self.parts:
            pull[name] += chain.apply_adjoint(y)
        return pull

    def prox(self, z: Array, step: Array) -> Array:
        if self.prior is None:
            return jnp.zeros_like(z)
        if isinstance(self.weight, float) and not self.weight:
            return z
        return like(z, self.prior.prox(z.ravel(), step * self.weight)).reshape(z.shape)

    def gradient(self, x: Variables) -> Array:
        image = self.forward(x)
        return self.weight * self.prior.grad(image.ravel()).reshape(image.shape)

    def prox_of_whole(self, x: Variables, step: Array) -> Variables:
        """For L·L* = c·I. The norm of such an operator is √c."""
        image, bound = self.forward(x), self.gain
        return self.add_adjoint((self.prox(image, bound * step) - image) / bound, x)

    def turned(self, y: Array, *, back: bool) -> Array:
        """A dual, carried from one round's phase correction to the next."""
        [(_, part), *others] = self.parts
        turn = (part if part.steps else self.through).correction
        if turn is None or others or self.rival:
            return y
        if y.shape != turn.shape or not jnp.iscomplexobj(y):
            return y
        return y * (turn.conj() if back else turn)


def read_term(scope: TracedScope, name: str, draft: TermDraft) -> TracedTerm:
    parts = []
    for part, path in zip(draft.parts, factor_paths(scope.blueprint, draft), strict=True):
        chain = scope.chain(Chain.on(scope.variable(part.of)), part.through)
        if part.times != 1 or path in scope.numbers:
            chain = chain.then(Weighting(jnp.asarray(scope.number(path, part.times))))
        parts.append((part.of, chain))
    through = scope.chain(Chain.on(*(chain.image for _, chain in parts)), draft.through)
    last = Chain.on(through.image, *([scope.variable(draft.rival)] if draft.rival else []))
    prior = draft.prior and scope.build(draft.prior, last.image.shape, last.image.dtype)
    if isinstance(prior, Expanded):
        last, prior = last.then(prior.operator), prior.prior
    is_alone = len(parts) == 1 and not (parts[0][1].steps or draft.target or draft.rival)
    if is_alone and not last.steps and getattr(prior, "moduli_only", False):
        through = replace(through, steps=through.fused_steps())
    minus, target = (scope.value(value) if value else 0 for value in (draft.minus, draft.target))
    weight, dual_step = (
        scope.number((*draft.path, key), getattr(draft, key)) for key in ("weight", "dual_step")
    )
    use = scope.literal.terms[name].use
    return TracedTerm(
        parts, minus, through, target, draft.rival, last, prior, weight, dual_step, use
    )
