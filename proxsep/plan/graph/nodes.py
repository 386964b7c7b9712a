"""The nodes of the graph, and what is known of the value of each.

A fact is worked out from those of a node's inputs when it is first asked for. So a plugin that
declares nothing is measured only by a run that needs the answer.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import zip_longest
from typing import Any, NamedTuple, Protocol

from proxsep.operators.base import Shape
from proxsep.operators.transform import Transform
from proxsep.spec.calls import Call
from proxsep.spec.places import KeyPath

Axes = tuple[str, ...]
"""Names such as "channels", "samples", "frames" and "bins". Like shapes, they align to the right.
"1" is an axis that only broadcasts, and "?" one of which nothing is known."""

SIGNAL, SPECTROGRAM = ("channels", "samples"), ("channels", "frames", "bins")
UNSEEN = ("unknown",)
"""The axes of a plugin's result, if it declares none and fails on noise."""


class Reach(NamedTuple):
    """Seconds of audio that a value depends on. The first two are the part that filters need."""

    past: float = 0.0
    future: float = 0.0
    all_past: float = 0.0
    all_future: float = 0.0

    def then(self, other: "Reach") -> "Reach":
        return Reach(*(a + b for a, b in zip(self, other, strict=True)))


def widest(reaches: Iterable[Reach]) -> Reach:
    return Reach(*map(max, zip(Reach(), *reaches, strict=True)))


class Trial(Protocol):
    """Answers what no declaration does, by running a node on noise. See `building.measuring`."""

    def shape(self, node: "Node") -> Shape: ...
    def transform(self, call: Call) -> Transform: ...
    def operator(self, node: Any) -> Any: ...
    def fact(self, node: Any, name: str) -> Any: ...


class Node:
    """Audio, data or numbers. Its subclasses compute their facts, which this one is given."""

    axes: Axes
    is_complex: bool
    is_audio, is_constant = False, True
    degree: float
    """At g times the level of the audio it is g ** degree times as large. NaN means no such law."""

    def __init__(
        self, trial: Trial, origin: Any, path: KeyPath, rate: float, inputs: Sequence["Node"] = ()
    ) -> None:
        """`origin` is what a `Value` of it holds: a name, a call or numbers."""
        self.trial, self.origin, self.path, self.rate = trial, origin, path, rate
        self.inputs = inputs
        self.variables: frozenset[str] = frozenset().union(*(x.variables for x in inputs))
        self.follows_audio: bool = any(x.follows_audio for x in inputs)
        """Whether it differs from one stretch of the audio to the next."""

    @cached_property
    def has_sound(self) -> bool:
        """Whether anything that it is computed from gets the gain to the standard level."""
        return any(x.has_sound for x in self.inputs) if self.inputs else self.degree == 1

    @cached_property
    def reach(self) -> Reach:
        return widest(x.reach for x in self.inputs)

    @cached_property
    def frames(self) -> Call | None:
        """The call whose transform has its frames, or else its bins."""
        for axis in ("frames", "bins", "bands"):
            for each in self.inputs if axis in self.axes else ():
                if axis in each.axes and each.frames:
                    return each.frames
        return None

    @cached_property
    def time_axis(self) -> int | None:
        """Counted from the end."""
        timed = ("samples", "frames") if self.frames else ("samples",)
        return next((i - len(self.axes) for i, x in enumerate(self.axes) if x in timed), None)

    @cached_property
    def hop(self) -> int:
        """Samples at its rate from one entry to the next along time."""
        return self.trial.transform(self.frames).hop if self.frames else 1

    @property
    def step(self) -> Fraction:
        """The same in seconds."""
        return self.hop / Fraction(self.rate)

    @property
    def shape(self) -> Shape:
        """The length along time is that of the trial, and means nothing."""
        return self.trial.shape(self)

    def __str__(self) -> str:
        axes = f"({', '.join(self.axes)})" if self.axes else "number"
        text = f"{'complex' if self.is_complex else 'real'} {axes}"
        if self.time_axis or self.frames:
            text += f" at {self.rate:g} Hz" + f", hop {self.hop}" * ("frames" in self.axes)
        return text


class Joined(Node):
    """What is added up or compared in a term. It has the axes of its inputs."""

    @cached_property
    def axes(self) -> Axes:  # type: ignore[override]
        return broadcast(self.inputs)

    @cached_property
    def is_complex(self) -> bool:  # type: ignore[override]
        return any(x.is_complex for x in self.inputs)

    @cached_property
    def degree(self) -> float:  # type: ignore[override]
        degrees = {x.degree for x in self.inputs if x.has_sound} or {0.0}
        return degrees.pop() if len(degrees) == 1 else math.nan


def broadcast(nodes: Iterable[Node]) -> Axes:
    columns = zip_longest(*(node.axes[::-1] for node in nodes), fillvalue="1")
    return tuple(max(names, key=lambda x: (x != "1", x != "?")) for names in columns)[::-1]


def upstream(ends: Iterable[Node]) -> set[Node]:
    """These nodes, and all that they are computed from."""
    found, waiting = set[Node](), list(ends)
    while waiting:
        if (node := waiting.pop()) not in found:
            found.add(node)
            waiting += node.inputs
    return found
