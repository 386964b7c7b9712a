"""When a spec that extends another keeps that one's `solver.below`."""

import warnings
from pathlib import Path
from typing import Any

from proxsep.base.units import is_quantity
from proxsep.errors import ProxsepWarning
from proxsep.registry import named_specs
from proxsep.spec.places import Places
from proxsep.spec.written import Document

_PROBLEM = ("inputs", "data", "estimates", "variables", "constraints", "terms")
_LEFT_OUT = (
    "solver.below ({}) is left out, since more than numbers has changed, so all frequencies are "
    "solved. Give it again to keep it, or set it to null."
)


def is_users_band(places: Places) -> bool:
    """The band of an installed spec only saves time. One that a user wrote is meant to act.

    A run.json only repeats a run, which has said what there was to say.
    """
    file = Path(places.lines.get(("solver", "below"), "").rpartition(":")[0])
    return file.name != "run.json" and file not in named_specs().values()


def without_stale_band(merged: dict[str, Any], parent: Document, own: Any) -> dict[str, Any]:
    """A band is chosen for one problem. It is inherited only if nothing but numbers has changed.

    `own` is the `solver` of the spec that extends `parent`.
    """
    solver, base = merged.get("solver"), parent.data
    if not isinstance(solver, dict) or (isinstance(own, dict) and "below" in own):
        return merged
    if solver.get("below") is not None and (
        _files(merged) - _files(base)
        or any(_form(merged.get(key)) != _form(base.get(key)) for key in _PROBLEM)
    ):
        if is_users_band(parent.places):
            warnings.warn(_LEFT_OUT.format(solver["below"]), ProxsepWarning, stacklevel=1)
        return merged | {"solver": {key: value for key, value in solver.items() if key != "below"}}
    return merged


def _files(spec: dict[str, Any]) -> set[str]:
    """Other weights make another problem."""
    values = params.values() if isinstance(params := spec.get("params"), dict) else ()
    return {str(x) for x in values if isinstance(x, str | Path) and str(x).endswith(".npz")}


def _form(written: Any) -> Any:
    """The same for two parts of a spec that differ only in their numbers."""
    if isinstance(written, dict):
        forms = {key: _form(value) for key, value in written.items()}
        return {"weight": 0} | forms  # a term that gives none has a weight of 1
    if isinstance(written, list | tuple):
        return [_form(value) for value in written]
    if isinstance(written, str):
        return 0 if is_quantity(written) or written.startswith("$") else written
    return 0 if isinstance(written, int | float) else id(written)
