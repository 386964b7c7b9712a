"""The values that a spec's names have while JAX traces the solve."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from proxsep.arguments import Amount
from proxsep.fitting.flow import Flow
from proxsep.fitting.forms import form_of
from proxsep.fitting.operators import Array, Map, TracedSTFT, linear
from proxsep.operators.base import Shape
from proxsep.plan.scope import Scope
from proxsep.solver.norms import norm_bound
from proxsep.spec.calls import Call, Value
from proxsep.spec.places import KeyPath, dotted


class Prepared(NamedTuple):
    """One recording, with all that no fitted value changes. The ordinary plan computes that."""

    gain: Array
    signals: dict[str, Array]
    estimates: dict[str, Any]  # by their dotted paths
    variables: dict[str, Array]  # if the whole solve is fixed


@dataclass
class Outside:
    """An operator with no form of its own. Its adjoint is all that a gradient needs."""

    apply: Map
    apply_adjoint: Map
    norm_bound: Array


class TracedScope:
    """Mirrors `Scope`. `probe` is one of those, on noise, for shapes and STFT settings."""

    def __init__(
        self, flow: Flow, probe: Scope, prepared: Prepared, numbers: Mapping[KeyPath, Any]
    ) -> None:
        self.flow, self.blueprint, self.probe = flow, flow.blueprint, probe
        self.prepared, self.numbers = prepared, numbers
        self.input = prepared.signals["input"]
        self._variables = dict(prepared.variables)
        self._estimates: dict[Call, Any] = {}

    def variable(self, name: str) -> Array:
        if name not in self._variables:
            start = self.value(self.blueprint.starts[name])
            self._variables[name] = start if start.ndim else jnp.full(self.input.shape, start)
        return self._variables[name]

    def after(self, variables: Mapping[str, Array]) -> "TracedScope":
        """A scope for the next round. This one stays as it is, since JAX may trace a loop twice."""
        other, stale = copy.copy(self), self.blueprint.graph.refreshed
        other._variables = dict(variables)
        other._estimates = {call: v for call, v in self._estimates.items() if not stale(call)}
        return other

    def number(self, path: KeyPath, written: Any) -> Any:
        return self.numbers.get(path, written)

    def value(self, value: Value) -> Array:
        origin = self.number(value.path, value.origin)
        if isinstance(origin, Call):
            origin = self.estimate(origin)
        found = self._named(origin) if isinstance(origin, str) else origin
        return jnp.asarray(found, complex if jnp.iscomplexobj(found) else float)

    def estimate(self, call: Call) -> Any:
        if dotted(call.path) in self.prepared.estimates:
            return self.prepared.estimates[dotted(call.path)]
        if call not in self._estimates:
            self._estimates[call] = self.build(call, self.input.shape, self.input.dtype)
        return self._estimates[call]

    def build(self, call: Call, shape: Shape, dtype: np.dtype) -> Any:
        """Call a component's form. One that has none runs on NumPy, outside the trace."""
        arguments = {k: self._resolve(v, (*call.path, k), call) for k, v in call.arguments.items()}
        if self.flow.blocks(call):
            arguments = jax.tree.map(
                lambda a: jax.lax.stop_gradient(a) if isinstance(a, jax.Array) else a, arguments
            )
        provided = self._provided(call, shape, dtype)
        if (form := form_of(call.component)) is None:
            outside = self._operator if call.component.kind == "operator" else self._estimator
            return outside(call, arguments, provided, (shape, dtype))
        if "stft" in provided:
            provided["stft"] = TracedSTFT(provided["stft"])
        try:
            return form(**arguments, **provided)
        except Exception as error:
            error.add_note(f"in the differentiable form of {dotted(call.path)}")
            raise

    def _provided(self, call: Call, shape: Shape, dtype: np.dtype) -> dict[str, Any]:
        known = {"shape": shape, "dtype": dtype, "rate": self.probe.setting.rate, "offset": 0}
        known["total_samples"] = self.input.shape[-1]
        return {k: self.probe.stft(call) if k == "stft" else known[k] for k in call.component.needs}

    def _named(self, name: str) -> Any:
        if name in self.prepared.signals:
            return self.prepared.signals[name]
        if name in self.blueprint.starts:
            return self.variable(name)
        name, _, part = name.partition(".")
        result = self.estimate(self.blueprint.estimates[name])
        return getattr(result, part) if part else result

    def _resolve(self, argument: Any, path: KeyPath, call: Call) -> Any:
        if isinstance(argument, Value):
            return self.value(argument)
        if isinstance(argument, list | tuple):
            items = (self._resolve(item, (*path, i), call) for i, item in enumerate(argument))
            return type(argument)(items)
        if not isinstance(argument, Amount):
            return self.number(path, argument)
        if argument.measures == "level":
            return self.number(path, argument.value) * self.prepared.gain
        return self.probe._resolve(argument, call)

    def _estimator(self, call: Call, arguments: Any, provided: dict[str, Any], _: Any) -> Any:
        result = jax.tree.map(jnp.asarray, self.probe.estimate(call))
        return _on_numpy(lambda given: call.component.build(**given, **provided), result, arguments)

    def _operator(self, call: Call, arguments: Any, provided: dict[str, Any], data: Any) -> Outside:
        from proxsep.plan.chains import _image

        literal = self.probe.build(call, *data)
        domain = jax.ShapeDtypeStruct(*data)
        image = jax.ShapeDtypeStruct(*_image(self.probe.blueprint.places, call, literal, *data))

        def build(given: Any) -> Any:
            return call.component.build(**given, **provided)

        def apply(given: Any, x: Array) -> Array:
            return _on_numpy(lambda g, x: build(g).matvec(x.ravel()), image, given, x)

        def adjoint(given: Any, y: Array) -> Array:
            return _on_numpy(lambda g, y: build(g).rmatvec(y.ravel()), domain, given, y)

        bound: Array = norm_bound(literal)
        if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(arguments)):
            bound = _on_numpy(lambda given: norm_bound(build(given)), jnp.zeros(()), arguments)
        forward, backward = (lambda x: apply(arguments, x)), (lambda y: adjoint(arguments, y))
        return Outside(linear(forward, backward), linear(backward, forward), bound)


def _on_numpy(function: Callable[..., Any], model: Any, *arguments: Any) -> Any:
    """`function(*arguments)`, run outside the trace. Its result is shaped like `model`."""
    leaves, structure = jax.tree.flatten(arguments)
    traced = {index: leaf for index, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)}
    constants = [None if index in traced else leaf for index, leaf in enumerate(leaves)]

    def conform(wanted: Any, found: Any) -> np.ndarray:
        found = found if wanted.dtype.kind == "c" else np.real(found)
        return np.asarray(found, wanted.dtype).reshape(wanted.shape)

    def run(arrays: dict[int, Any]) -> Any:
        given = [np.array(arrays[i]) if i in arrays else leaf for i, leaf in enumerate(constants)]
        return jax.tree.map(conform, shapes, function(*jax.tree.unflatten(structure, given)))

    shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), model)
    return jax.pure_callback(run, shapes, traced, vmap_method="sequential")
