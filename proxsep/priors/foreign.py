"""What is known about pyproximal's own classes, which declare nothing about themselves."""

import inspect
from typing import Any, NamedTuple

import numpy as np
import pyproximal

from proxsep.arguments import Array
from proxsep.errors import UsageError, suggest
from proxsep.registry import Component

PREFIX = "pyproximal."

_CONVEX = {
    "AffineSet", "Box", "Euclidean", "EuclideanBall", "HalfSpace", "Hankel", "Huber",
    "HuberCircular", "Intersection", "L1", "L1Ball", "L2", "L21", "L21_plus_L1", "L2Convolve",
    "Nuclear", "NuclearBall", "Quadratic", "TV",
}  # fmt: skip
# Those whose value and prox depend on the moduli alone; the tests try each on complex input.
_COMPLEX = {"Euclidean", "EuclideanBall", "HuberCircular", "L0", "L1", "L2", "Log"}
_ENTRYWISE = {"Box", "ETP", "Geman", "Huber", "L0", "L1", "L2", "Log", "Log1", "SCAD"}
_FAULTS = {
    "Huber": "its prox switches branch at α, not at α + τ. Use the prior 'huber'",
}


class Traits(NamedTuple):
    convex: bool
    supports_complex: bool
    local: bool
    fault: str | None


def traits(prior: pyproximal.ProxOperator) -> Traits:
    """What `prior` declares, else what is known of its pyproximal class, else the worst case."""
    name = next((c.__name__ for c in type(prior).__mro__ if c.__module__.startswith(PREFIX)), "")
    if name in ("_PostcompositionOperator", "_PrecompositionOperator"):
        return traits(prior.f)
    return Traits(
        getattr(prior, "convex", name in _CONVEX),
        getattr(prior, "supports_complex", name in _COMPLEX),
        getattr(prior, "local", name in _ENTRYWISE),
        _FAULTS.get(name) if type(prior).prox.__module__.startswith(PREFIX) else None,
    )


def component(name: str) -> Component:
    """The class that a spec names as `pyproximal.Name`."""
    classes = {
        PREFIX + found: value
        for found, value in vars(pyproximal).items()
        if inspect.isclass(value) and pyproximal.ProxOperator in value.__mro__[1:]
    }
    if name not in classes:
        raise UsageError(f"unknown prior '{name}'. {suggest(name, classes)}")
    parameters = inspect.signature(classes[name]).parameters.values()
    arguments = {p.name: _argument(p) for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD}
    sizes = [key for key in ("dim", "dims", "n") if arguments.get(key, (0, 0))[1] is ...]
    arguments |= dict.fromkeys(sizes, (int | tuple[int, ...] | None, None))

    def build(shape: tuple[int, ...], **given: Any) -> pyproximal.ProxOperator:
        matrix = (int(np.prod(shape[:-1])), shape[-1])
        for key in sizes:
            given[key] = given[key] or (int(np.prod(shape)) if key == "n" else matrix)
        try:
            return classes[name](**{key: _flat(value, shape) for key, value in given.items()})
        except (TypeError, AttributeError) as error:
            raise UsageError(f"pyproximal refuses these arguments: {error}") from error

    return Component("prior", name, build, arguments, needs=("shape",))


def _argument(parameter: inspect.Parameter) -> tuple[Any, Any]:
    default = ... if parameter.default is parameter.empty else parameter.default
    if isinstance(default, str | bool) or parameter.name in ("ndim", "niter", "maxiter"):
        return (int if default is ... else type(default)), default
    return (Array | None if default is None else Array), default


def _flat(value: Any, shape: tuple[int, ...]) -> Any:
    """pyproximal wants Python numbers, and arrays as flat as its data."""
    if not isinstance(value, np.ndarray):
        return value
    if value.ndim == 0:
        return value.item()
    return np.broadcast_to(value, shape).ravel()
