"""All that the user has chosen, and the spec and the data that it comes to."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import proxsep
from proxsep_playground import painting
from proxsep_playground.editing import written
from proxsep_playground.painting import Stroke
from proxsep_playground.songs import Song


@dataclass(frozen=True)
class Setup:
    song: Song
    start: float
    seconds: float
    name: str
    text: str
    weights: tuple[Path, ...] = ()
    """The only files that the text may name."""
    given: Mapping[str, Path] = field(default_factory=dict)
    """The side data and the further inputs, by name."""
    off: frozenset[str] = frozenset()
    """The terms that are switched off."""
    strokes: tuple[Stroke, ...] = ()

    @cached_property
    def typed(self) -> proxsep.Spec:
        """The spec as it stands in the editor."""
        return proxsep.Spec.from_yaml(self.text, files=self.weights)

    @cached_property
    def brushes(self) -> dict[str, str]:
        return painting.brushes(self.typed)

    @cached_property
    def masks(self) -> dict[str, str]:
        """The brushes whose data the run needs. A spec's own mask starts out empty.

        Data for which a file was chosen comes from that file.
        """
        used = {stroke.brush for stroke in self.strokes}
        return {
            brush: name
            for brush, name in self.brushes.items()
            if name not in self._files and (brush in used or name in self._required)
        }

    @property
    def _required(self) -> list[str]:
        optional = [name for name, x in self.typed.data.items() if getattr(x, "optional", False)]
        return [name for name in self.wanted if name not in optional]

    @property
    def _files(self) -> dict[str, Path]:
        return {name: path for name, path in self.given.items() if name in self.typed.data}

    @cached_property
    def overlay(self) -> dict[str, Any]:
        """The keys that the switches and the painting lay over the text."""
        keys = painting.obeying(self.typed, self.masks, self.song.recording)
        terms = {name: None for name in self.typed.terms if name in self.off}
        keys |= {"terms": terms | keys.get("terms", {})} if terms else {}
        if keys and (below := self.typed.to_dict().get("solver", {}).get("below")):
            keys["solver"] = {"below": below}  # which a changed problem does not inherit
        return keys

    @cached_property
    def spec(self) -> proxsep.Spec:
        return proxsep.Spec(extends=self.typed, **self.overlay) if self.overlay else self.typed

    @property
    def wanted(self) -> dict[str, str]:
        """The description of each file that the spec asks for."""
        data = self.typed.data.items()
        return self.typed.inputs | {name: getattr(x, "description", x) for name, x in data}

    @property
    def missing(self) -> list[str]:
        return [name for name in self._required if name not in {*self.given, *self.masks}]

    @property
    def inputs(self) -> dict[str, Path]:
        return {name: path for name, path in self.given.items() if name in self.typed.inputs}

    def data(self, folder: Path) -> dict[str, Path]:
        """The painting is written into `folder`."""
        how = self.spec, self.strokes, self.masks, self.song.recording, folder
        return self._files | painting.write_masks(*how)

    def has_audio_of(self, other: "Setup") -> bool:
        return (self.song, self.start, self.seconds) == (other.song, other.start, other.seconds)

    def beside(self, other: "Setup") -> str:
        """In words, what this one has that `other` has not."""
        return self.name if self.name != other.name else ", ".join(self._differences(other))

    def _differences(self, other: "Setup") -> Iterator[str]:
        theirs = other.typed.params
        own = {name: x for name, x in self.typed.params.items() if theirs.get(name, x) != x}
        yield from (f"{name} = {written(value)}" for name, value in own.items())
        yield from (
            f"{name} {'off' if name in self.off else 'on'}" for name in self.off ^ other.off
        )
        if self.strokes != other.strokes:
            yield "other painting" if self.strokes else "no painting"
        if self.given != other.given:
            yield "other data"
        if self.typed.to_dict() | {"params": 0} != other.typed.to_dict() | {"params": 0}:
            yield "another spec"
