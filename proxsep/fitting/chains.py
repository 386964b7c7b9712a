"""Operators on JAX arrays, one after the other."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from proxsep.fitting.operators import Array, Difference, Weighting
from proxsep.fitting.phase import PhaseCorrected


@dataclass(frozen=True)
class Chain:
    """Each step is kept with the shape and dtype that it takes. `image` has those of the result."""

    image: jax.ShapeDtypeStruct
    steps: tuple[tuple[Any, jax.ShapeDtypeStruct], ...] = ()
    norm: Array = 1.0

    @classmethod
    def on(cls, *summands: Any) -> "Chain":
        return cls(jax.ShapeDtypeStruct(summands[0].shape, jnp.result_type(*summands)))

    def then(self, step: Any, norm: Array | None = None) -> "Chain":
        image, norm = (
            jax.eval_shape(step.apply, self.image),
            step.norm_bound if norm is None else norm,
        )
        return Chain(image, (*self.steps, (step, self.image)), self.norm * norm)

    def apply(self, x: Array) -> Array:
        for step, _ in self.steps:
            x = step.apply(x)
        return x

    def apply_adjoint(self, y: Array) -> Array:
        y = like(self.image, y)
        for step, takes in reversed(self.steps):
            y = like(takes, step.apply_adjoint(y))
        return y

    @property
    def correction(self) -> Array | None:
        """E, if the chain starts with a phase-corrected STFT."""
        first = self.steps[0][0] if self.steps else None
        return first.correction if isinstance(first, PhaseCorrected) else None

    def fused_steps(self) -> tuple[tuple[Any, jax.ShapeDtypeStruct], ...]:
        """For a prior that sees only moduli, E drops out where it does in the fast plan."""
        if self.correction is None:
            return self.steps
        (first, signal), *rest = self.steps
        head = [(first.stft, signal)]
        if rest and isinstance(rest[0][0], Difference) and rest[0][0].axis == first.axis:
            head.append((Difference(first.axis, first.turn), rest.pop(0)[1]))
        return (*head, *rest) if all(type(step) is Weighting for step, _ in rest) else self.steps


def like(model: Any, array: Array) -> Array:
    """Taking the real part is the adjoint of going complex."""
    return (array if model.dtype.kind == "c" else jnp.real(array)).astype(model.dtype)
