"""When a spec that extends another keeps that one's `solver.below`."""

from pathlib import Path
from typing import Any

from proxsep.base.units import is_quantity

_PROBLEM = ("inputs", "data", "estimates", "variables", "constraints", "terms")


def without_stale_band(merged: dict[str, Any], base: dict[str, Any], own: Any) -> dict[str, Any]:
    """A band is chosen for one problem. It is inherited only if nothing but numbers has changed.

    `own` is the `solver` of the spec that extends `base`.
    """
    solver = merged.get("solver")
    if not isinstance(solver, dict) or (isinstance(own, dict) and "below" in own):
        return merged
    if "below" in solver and (
        _files(merged) - _files(base)
        or any(_form(merged.get(key)) != _form(base.get(key)) for key in _PROBLEM)
    ):
        return merged | {"solver": {key: value for key, value in solver.items() if key != "below"}}
    return merged


def _files(spec: dict[str, Any]) -> set[str]:
    """Other weights make another problem."""
    values = params.values() if isinstance(params := spec.get("params"), dict) else ()
    return {str(x) for x in values if isinstance(x, str | Path) and str(x).endswith(".npz")}


def _form(written: Any) -> Any:
    """The same for two parts of a spec that differ only in their numbers."""
    if isinstance(written, dict):
        return {key: _form(value) for key, value in written.items()}
    if isinstance(written, list | tuple):
        return [_form(value) for value in written]
    if isinstance(written, str):
        return 0 if is_quantity(written) or written.startswith("$") else written
    return 0 if isinstance(written, int | float) else id(written)
