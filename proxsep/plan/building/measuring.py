"""Compile a spec, and measure on noise what its components do not declare."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np

from proxsep.base.records import reports
from proxsep.kernels.compiling import KernelError
from proxsep.operators.base import Shape
from proxsep.operators.transform import Transform
from proxsep.plan.building.chains import Chain
from proxsep.plan.building.scope import Scope, Setting
from proxsep.plan.building.side_data import stand_in
from proxsep.plan.graph.applied import Applied
from proxsep.plan.graph.graph import Graph
from proxsep.plan.graph.nodes import UNSEEN, Node
from proxsep.registry.facts import Facts
from proxsep.spec.blueprint import Blueprint
from proxsep.spec.calls import Call, Value, has_frames, values_of

AnyScope = TypeVar("AnyScope", bound=Scope)

_SECONDS, _MOST_SAMPLES = 4, 2**21  # of noise; and of a spec that fits only the audio's own length
_FAINT = 1e-4  # of the largest change, below which an entry counts as untouched
_UNKNOWN = Facts(axes=UNSEEN[0], complex=False, degree=math.nan, context=math.inf)


def compile_graph(
    blueprint: Blueprint,
    rate: float,
    shape: tuple[int, int | None] = (1, None),
    data: Mapping[str, np.ndarray] | None = None,
) -> Graph:
    """`shape` has the channels of the audio, and its samples if those are known."""
    return Graph(blueprint, rate, shape, data or {}, _Trial)


def on_noise(
    kind: type[AnyScope], graph: Graph, shape: Shape, rewrites: frozenset[str], gain: float = 1.0
) -> AnyScope:
    """Noise as the audio, and as any side data that is not given."""
    draft, random = graph.blueprint, np.random.default_rng(0)
    audio = {n: random.standard_normal(shape) for n in ("input", *draft.spec.inputs)}
    scope = kind(graph, audio, _setting(gain, rewrites), 0)
    for name, entry in draft.data.items():
        stretch: Shape | None = (1, shape[1]) if entry.along else None
        if name in draft.frames:
            stretch = (1, *scope.stft(draft.frames[name]).dimsd[1:])
        if name in graph.data or not entry.optional:
            scope.data[name] = stand_in(graph.data.get(name), stretch) * gain**entry.scaled
    return scope


def _setting(gain: float, rewrites: frozenset[str]) -> Setting:
    return Setting(2**62, gain, np.dtype(np.float32 if rewrites else np.float64), rewrites)


class _Trial:
    def __init__(self, graph: Graph) -> None:
        self.graph, self._facts = graph, dict[tuple[Call, str], Any]()
        self._found: dict[Call, dict[str, np.ndarray]] = {}
        self.transform = cache(self.transform)  # type: ignore[method-assign]

    @cached_property
    def scope(self) -> Scope:
        return self._scope(1.0)

    @cached_property
    def _samples(self) -> int:
        graph, samples = self.graph, self.graph.samples or math.inf
        is_own = samples <= _MOST_SAMPLES and (graph.data or graph.blueprint.has_objects)
        return int(samples if is_own else _SECONDS * graph.rate + 1)

    def _scope(self, gain: float) -> Scope:
        return on_noise(_Noisy, self.graph, (self.graph.channels, self._samples), frozenset(), gain)

    def transform(self, call: Call) -> Transform:
        """It needs only the length of the audio, so no noise is drawn for it."""
        scope = Scope(self.graph, {"input": np.zeros((1, 0))}, _setting(1.0, frozenset()), 0)
        scope.input = np.broadcast_to(0.0, (1, self._samples))
        return scope.transform(call)

    def shape(self, node: Node) -> Shape:
        with _quietly():
            return np.shape(_array(self.scope, node))

    def operator(self, node: Applied) -> Any:
        with _quietly():
            data = np.atleast_2d(_array(self.scope, node.source))
            return self.scope.build(node.call, data.shape, data.dtype)

    def fact(self, node: Applied, name: str) -> Any:
        """The degree and the context each cost a further call, so only what is asked is tried."""
        if (key := (node.call, name)) not in self._facts:
            self._facts[key] = getattr(_UNKNOWN, name)
            try:
                with _quietly():
                    self._facts[key] = self._measured(node, name)
            except KernelError:
                raise
            except Exception:  # the run itself reports what is wrong, if it is wrong for its audio
                pass
        return self._facts[key]

    def _measured(self, node: Applied, name: str) -> dict[str, Any]:
        if node.call not in self._found:
            self._found[node.call] = self._results(node, self.scope)
        found = self._found[node.call]
        if name == "complex":
            return {field: np.iscomplexobj(x) for field, x in found.items()}
        if name == "degree":
            louder = self._results(node, self._scope(2.0))
            return {field: _degree(x, louder[field]) for field, x in found.items()}
        lengths = {self.scope.samples_at(x.rate): x.rate for x in (*self.graph.nodes, node)}
        if name == "rate":
            return {field: lengths.get((0, *x.shape)[-1]) for field, x in found.items()}
        calls = [node.call] * has_frames(node.call) + [x.frames for x in node.inputs if x.frames]
        transform = self.transform(calls[0]) if calls else None
        axes = {field: _axes(x.shape, lengths, transform) for field, x in found.items()}
        if name == "axes":
            return {field: " ".join(names) for field, names in axes.items()}
        seconds, slack = self.scope.input.shape[-1] / self.graph.rate, 2 * node.unit
        if "stft" in node.call.component.needs:
            slack += node.given["stft"].length / node.given["rate"]
        struck = self._results(node, self._struck(node))
        spreads = {field: _spread(x, struck[field], axes[field]) for field, x in found.items()}
        return {f: [max(0, x * seconds - slack) for x in both] for f, both in spreads.items()}

    def _results(self, node: Applied, scope: Scope) -> dict[str, np.ndarray]:
        """By field. An operator gets the same data in every scope."""
        if node.source:
            data = np.atleast_2d(_array(self.scope, node.source))
            return {"": scope.chain(Chain(data.shape, data.dtype), [node.call]).applied_to(data)}
        result, fields = scope.build(node.call), node.call.component.fields
        return dict(
            zip(fields or [""], map(np.asarray, result if fields else [result]), strict=True)
        )

    def _struck(self, node: Applied) -> Scope:
        """With a change in the middle of each of its arguments."""
        struck = self.scope.bare_copy()
        struck.given = {}
        for value in (x for x in values_of(node.call) if not self.graph.is_absent(x)):
            if axis := self.graph[value].time_axis:
                array = struck.given[value] = np.array(self.scope.value(value))
                line = np.moveaxis(array, axis, 0)
                line[len(line) // 2] = 4 * np.abs(array).max() + 1
        return struck


class _Noisy(Scope):
    """Its variables are noise too, since their starts may be zero."""

    def variable(self, name: str) -> np.ndarray:
        if name not in self._variables:
            start, degree = super().variable(name), self.graph[name].degree
            noise = np.random.default_rng(1).uniform(0.1, 1, start.shape)
            self._variables[name] = (noise * self.setting.gain**degree).astype(start.dtype)
        return self._variables[name]


@contextmanager
def _quietly() -> Iterator[None]:
    """What a component finds in noise is nobody's concern."""
    token = reports.set(None)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        reports.reset(token)


def _array(scope: Scope, node: Any) -> Any:
    if node.origin is not None:
        return scope.value(Value(node.origin, node.path))
    data = np.atleast_2d(_array(scope, node.inputs[0]))
    calls = [node.call] if isinstance(node, Applied) else []
    return scope.chain(Chain(data.shape, data.dtype), calls).applied_to(data)


def _axes(shape: Shape, lengths: Mapping[int, float], transform: Transform | None) -> list[str]:
    axes = ["1" if size == 1 else "?" for size in shape]
    if shape and shape[-1] in lengths:
        return ["channels"] * (len(shape) - 1) + ["samples"]
    if transform and shape[-1:] == (transform.bins,):
        axes[-1] = "bins"
    if transform and shape[-2:-1] == (transform.frames,):
        axes[-2] = "frames"
    return axes


def _spread(result: np.ndarray, struck: np.ndarray, axes: list[str]) -> tuple[float, ...]:
    """The shares of the time after and before its middle, over which the two results differ."""
    change = np.atleast_1d(np.abs(np.nan_to_num(struck * 1.0) - np.nan_to_num(result * 1.0)))
    if not change.any():
        return 0.0, 0.0
    # A plugin may have frames of its own, and then time is the longest axis.
    timed = (i for i, name in enumerate(axes) if name in ("samples", "frames"))
    axis = next(timed, int(np.argmax(change.shape)))
    places, size = np.nonzero(change > _FAINT * change.max())[axis], change.shape[axis]
    ends = (places.max() + 1) / size, 1 - places.min() / size
    return tuple(end - 0.5 if end < 0.99 else math.inf for end in ends)


def _degree(result: np.ndarray, louder: np.ndarray) -> float:
    """From the results at one level and at twice that."""
    result, louder = (np.nan_to_num(x * 1.0, posinf=0, neginf=0) for x in (result, louder))
    if not (result.any() and louder.any()) or result.shape != louder.shape:
        return math.nan
    degree = round(math.log2(np.linalg.norm(louder) / np.linalg.norm(result)), 2)
    error = np.linalg.norm(louder - 2**degree * result) / np.linalg.norm(louder)
    return degree + 0.0 if error < 0.005 else math.nan
