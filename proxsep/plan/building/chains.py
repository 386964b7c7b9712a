"""Build a list of operators, each for what the one before it gives."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pylops

from proxsep.operators import Operator
from proxsep.operators.base import Shape, frame_bound_of
from proxsep.spec.calls import Call
from proxsep.spec.places import Places

Build = Callable[[Call, Shape, np.dtype], pylops.LinearOperator]


@dataclass(slots=True, eq=False)
class Chain:
    """Operators in the order in which they apply, and the shape and dtype of what comes out."""

    shape: Shape
    dtype: np.dtype
    steps: tuple[pylops.LinearOperator, ...] = ()

    def then(self, step: Operator) -> "Chain":
        return Chain(step.dimsd, np.dtype(step.dtype), (*self.steps, step))

    def through(self, calls: Sequence[Call], build: Build, places: Places) -> "Chain":
        chain = self
        for call in calls:
            step = build(call, chain.shape, chain.dtype)
            shape, dtype = _image(places, call, step, chain.shape, chain.dtype)
            chain = Chain(shape, dtype, (*chain.steps, step))
        return chain

    def applied_to(self, data: np.ndarray) -> np.ndarray:
        flat = functools.reduce(lambda x, step: step.matvec(x), self.steps, data.ravel())
        return flat.reshape(self.shape)

    def composed(self) -> pylops.LinearOperator | None:
        """All steps as one operator, or None if there are none."""
        if len(self.steps) < 2:
            return next(iter(self.steps), None)
        product = functools.reduce(operator.matmul, reversed(self.steps))
        product.frame_bound = self.frame_bound
        return product

    @property
    def frame_bound(self) -> float | None:
        """The c in L·L* = c·I, if every step has one."""
        bounds: list[Any] = [frame_bound_of(step) for step in self.steps]
        return None if any(bound is None for bound in bounds) else math.prod(bounds)


def _image(
    places: Places, call: Call, step: pylops.LinearOperator, shape: Shape, dtype: np.dtype
) -> tuple[Shape, np.dtype]:
    """The shape and dtype of what `step` makes of such data."""
    error, size = places.error, math.prod(shape)
    if not isinstance(step, pylops.LinearOperator):
        raise error(call.path, "an operator must be a pylops LinearOperator.")
    if step.shape[1] != size:
        raise error(
            call.path, f"it takes {step.shape[1]} entries, but gets {size}, shaped {shape}."
        )
    built_in = isinstance(step, Operator) and type(step).__module__.startswith("proxsep.")
    if built_in and not call.is_object:
        return step.dimsd, np.dtype(step.dtype)
    # Other operators' declared dtypes cannot be trusted.
    parts = np.random.default_rng(0).standard_normal((2, size), np.finfo(dtype).dtype)
    noise = parts[0] + 1j * parts[1] if dtype.kind == "c" else parts[0]
    image = step.matvec(noise.copy())
    is_complex = np.iscomplexobj(image)
    if dtype.kind == "c" and not is_complex and step.clinear:
        raise error(call.path, "it drops imaginary parts. Give the operator a complex dtype.")
    energy, again = _inner(image, image), _inner(noise, step.rmatvec(image.copy()))
    if abs(energy - again) > 1e-3 * energy:
        message = f"its adjoint is wrong: ⟨Lx, Lx⟩ = {energy:.6g}, but ⟨x, L*Lx⟩ = {again:.6g}."
        raise error(call.path, message)
    if fault := _broken_bound(step, noise, image):
        raise error(call.path, fault)
    dtype = np.result_type(np.finfo(dtype).dtype, np.complex64 if is_complex else np.float32)
    if len(step.dimsd) >= len(shape):
        return tuple(step.dimsd), dtype
    return (shape if step.shape[0] == size else (1, *step.dimsd)), dtype


def _broken_bound(step: pylops.LinearOperator, x: np.ndarray, image: np.ndarray) -> str | None:
    """The solver trusts what an operator declares: a wrong frame bound would break a constraint."""
    norm, bound = getattr(step, "norm_bound", None), frame_bound_of(step)
    if norm is not None and (seen := math.sqrt(_inner(image, image) / _inner(x, x))) > 1.001 * norm:
        return f"its norm_bound is {norm:g}, but on noise ‖Lx‖ is {seen:.4g} times ‖x‖."
    if bound is None:
        return None
    parts = np.random.default_rng(1).standard_normal((2, image.size), image.real.dtype)
    y = parts[0] + 1j * parts[1] if np.iscomplexobj(image) else parts[0]
    back = step.rmatvec(y.copy())
    again = step.matvec(back if np.iscomplexobj(x) else back.real)
    off, seen = again - bound * y, _inner(y, again) / _inner(y, y)
    if _inner(off, off) <= 1e-7 * bound**2 * _inner(y, y):
        return None
    off = again - seen * y
    is_tight = _inner(off, off) <= 1e-7 * seen**2 * _inner(y, y)
    return f"its frame_bound is {bound:g}, but on noise L·L* is " + (
        f"{seen:.6g} times the identity."
        if is_tight
        else "no multiple of the identity. Remove it, and a constraint gets a dual variable."
    )


def _inner(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.sum((a.conj() * b).real, dtype=np.float64))
