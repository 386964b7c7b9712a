"""Lay one spec's keys over another's.

Sections, the terms, variables and estimates in them, and `stft` settings are merged key by key.
Any other value is replaced whole, and `null` drops a key.
"""

from typing import Any

from proxsep.errors import suggest
from proxsep.spec.model import Framing, Solver, SpecFields, Term, Variable
from proxsep.spec.places import KeyPath, Places

Keys = dict[str, Any]


def merges(path: KeyPath) -> bool:
    """Whether the mapping at `path` is merged key by key."""
    match path:
        case () | (_,) | ("terms" | "variables" | "estimates", _) | (_, _, "stft"):
            return True
    return False


def merged_over(base: Keys, changes: Keys, places: Places, path: KeyPath = ()) -> Keys:
    """`base` with `changes`, which both lie at `path`."""
    merged = {key: value for key, value in base.items() if not _is_displaced(key, changes, path)}
    for key, value in changes.items():
        here = (*path, key)
        if value is None and _can_drop(path, key):
            _check_drop(base, here, places)
            merged.pop(key, None)
        elif isinstance(value, dict) and merges(here):
            if path == ("terms",) and base and base.get(key) is None:
                _check_new_term(base, value, here, places)
            inherited = base[key] if isinstance(base.get(key), dict) else {}
            merged[key] = merged_over(inherited, value, places, here)
        else:
            merged[key] = value
    return merged


def _is_displaced(key: str, changes: Keys, path: KeyPath) -> bool:
    """Whether an inherited key gives way to one that says the same thing in another form."""
    match path:
        case (*_, "stft") if any(changes.get(k) is not None for k in ("hop", "overlap")):
            return key in ("hop", "overlap")
        case ("terms", _) if changes.get("of") or changes.get("sum"):
            return key in ("of", "sum")
        case ("estimates", _) if changes.keys() - {"stft"}:  # an estimate has one estimator
            return key != "stft"
    return False


def _check_drop(base: Keys, path: KeyPath, places: Places) -> None:
    key, is_named_entry = path[-1], len(path) == 2 and path[0] not in ("stft", "solver")
    if is_named_entry and key not in base:
        message = f"it is empty, and there is no '{key}' to drop. {suggest(key, base)}"
        raise places.error(path, message)
    if key in base and key != "description" and path in places.blank:
        message = "it is empty. Remove it to keep what it inherits, or write null to drop that."
        raise places.error(path, message)


def _check_new_term(terms: Keys, term: Keys, path: KeyPath, places: Places) -> None:
    """Part of a term under a new name is most likely a misspelt change to an old one."""
    if "prior" not in term or not ("of" in term or "sum" in term):
        message = f"no such term; a new one needs 'of' and 'prior'. {suggest(path[-1], terms)}"
        raise places.error(path, message)


def _can_drop(path: KeyPath, key: str) -> bool:
    """Whether `null` removes this key. An unknown key stays, so that the model refuses it."""
    match path:
        case ():
            return key in SpecFields.model_fields
        case ("solver",):
            return key in Solver.model_fields
        case ("stft",) | (_, _, "stft"):
            return key in Framing.model_fields
        case ("terms", _):
            return key in Term.model_fields
        case ("variables", _):
            return key in Variable.model_fields
        case ("estimates", _):
            return key == "stft"
    return path != ("params",)


def replaces(changes: Any, path: KeyPath) -> bool:
    """Whether `changes` replaces what was at `path`."""
    for depth, key in enumerate(path, 1):
        if key not in changes:
            return False
        changes = changes[key]
        if not isinstance(changes, dict) or not merges(path[:depth]):
            return True
    return False
