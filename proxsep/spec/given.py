"""Hold the extra inputs and the side data of a run against what its spec declares."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from proxsep.audio.side_files import Kind, load_data
from proxsep.errors import UsageError, suggest
from proxsep.spec.hints import looks_like_a_file
from proxsep.spec.model import Data
from proxsep.spec.spec import Spec, stages_of


def check_inputs(spec: Spec, given: Collection[str]) -> None:
    for name in given:
        if name not in spec.inputs:
            raise UsageError(f"{spec.name} takes no input '{name}'. {suggest(name, spec.inputs)}")
    for name, description in spec.inputs.items():
        if name not in given:
            raise UsageError(
                f"{spec.name} needs the extra input '{name}' ({description}). Give it as "
                f"--input {name}=FILE, or as inputs={{'{name}': audio}} in Python."
            )


def check_data(spec: Spec, given: Collection[str], *, complete: bool = True) -> None:
    for name in given:
        if name not in spec.data:
            raise UsageError(f"{spec.name} takes no data '{name}'. {suggest(name, spec.data)}")
    for name, entry in spec.data.items():
        if complete and name not in given and not getattr(entry, "optional", False):
            description = entry if isinstance(entry, str) else entry.description
            raise UsageError(
                f"{spec.name} needs the data '{name}'{f' ({description})' * bool(description)}. "
                + "That text only describes it: a spec names no files. "
                * looks_like_a_file(description)
                + f"Give it as --data {name}=FILE, or as data={{'{name}': array}} in Python."
            )


def given_data(
    spec: Spec, data: Mapping[str, Any] | None, rate: float, *, complete: bool = True
) -> dict[str, np.ndarray]:
    """The side data as arrays, from arrays or files."""
    if not isinstance(data, Mapping | None):
        raise UsageError("data must map names to arrays, as in data={'response': taps}.")
    check_data(spec, data or {}, complete=complete)
    return {n: load_data(n, given, rate, _agreed(spec, n)) for n, given in (data or {}).items()}


def _agreed(spec: Spec, name: str) -> Kind | None:
    """The stages that use the data say what it is. One conversion cannot serve two kinds."""
    kinds = {_kind(own.data[name]) for _, own, _ in stages_of(spec) if name in own.data}
    return kinds.pop() if len(kinds) == 1 else None


def _kind(entry: Data | str) -> Kind | None:
    """Only sound has the input's level. What runs along time must match it sample for sample."""
    if isinstance(entry, str):
        return "response"
    return None if entry.along else "sound" if entry.scaled else "response"
