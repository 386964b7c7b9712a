"""The key `stages`: specs that run in turn, each on the output of the one before."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from proxsep.errors import suggest
from proxsep.spec import limits
from proxsep.spec.places import KeyPath, Places
from proxsep.spec.written import Document, StageDocument

Keys = dict[str, Any]
Extend = Callable[[Keys, Places], Document]

_OWN_KEYS = ("version", "description", "params", "stages", "inputs", "data")


def resolved(
    written: Any, inherited: Sequence[StageDocument], places: Places, extend: Extend
) -> tuple[StageDocument, ...]:
    """A list replaces the inherited stages. A mapping changes, drops or adds some by name."""
    if not isinstance(written, list | dict) or not written:
        raise places.error(("stages",), "expected a list of specs, such as [denoise, hpss].")
    if len(written) + len(inherited) > limits.NAMED_ENTRIES:
        raise places.error(("stages",), f"there may be at most {limits.NAMED_ENTRIES}.")
    found = {stage.name: stage for stage in inherited} if isinstance(written, dict) else {}
    items: Iterable[tuple[Any, Any]] = (
        written.items() if isinstance(written, dict) else enumerate(written)
    )
    for key, item in items:
        path, base = ("stages", key), found.get(key) if isinstance(written, dict) else None
        if item is None and base:
            del found[key]
            continue
        if not isinstance(item, str | Path | dict):
            hint = f" There is none to drop. {suggest(key, found)}" * (item is None and bool(found))
            raise places.error(path, f"expected a spec's name, its path or its keys.{hint}")
        keys: Keys = dict(item) if isinstance(item, dict) else {"extends": item}
        name, output = keys.pop("name", None), keys.pop("output", base and base.output)
        if base and "extends" not in keys:
            keys["extends"] = base.document
        elif found and isinstance(written, dict) and keys.keys() <= {"params", "solver", "stft"}:
            raise places.error(path, f"there is no such stage to change. {suggest(key, found)}")
        document = extend(keys, _within(places, path))
        if isinstance(written, dict):
            name = key
        elif name is None:
            name = _unused(document.name if "extends" in keys else "stage", found)
        if not isinstance(name, str) or not name or "." in name or (name in found and not base):
            raise places.error(
                path, f"a stage needs a name of its own without a dot, not {name!r}."
            )
        found[name] = StageDocument(name, output, replace(document, name=name))
    if not found:
        raise places.error(("stages",), "no stage is left.")
    return tuple(found.values())


def _unused(name: str, taken: Keys) -> str:
    name = name.replace(".", "_")
    numbered = (f"{name}_{n}" for n in range(2, len(taken) + 3))
    return next(each for each in (name, *numbered) if each not in taken)


def _within(places: Places, path: KeyPath) -> Places:
    lines = {key[2:]: line for key, line in places.lines.items() if key[:2] == path}
    if () in lines:  # a stage that is written as a name alone
        lines.setdefault(("extends",), lines[()])
    return Places(lines, {key[2:] for key in places.blank if key[:2] == path}, places.band)


def with_stages(data: Keys, stages: Sequence[StageDocument], places: Places) -> Keys:
    """The spec's keys with each stage written out, so that a record of it stands alone.

    Its inputs and data are those of its stages. Stages that use the same name get the same thing.
    """
    for key in data.keys() - set(_OWN_KEYS):
        message = "a spec with 'stages' solves nothing itself. Give this key to one of its stages."
        raise places.error((key,), message)
    inputs, side = Keys(), dict[str, Keys]()
    for stage in stages:
        own = stage.document.data
        inputs |= _section(own, "inputs")
        for name, entry in _section(own, "data").items():
            keys = entry if isinstance(entry, dict) else {"description": entry}
            optional = keys.get("optional") is True and side.get(name, keys).get("optional") is True
            side[name] = {k: keys[k] for k in ("description", "along") if k in keys}
            side[name]["optional"] = optional
    written = [
        {"name": name} | ({"output": output} if output else {}) | document.data
        for name, output, document in stages
    ]
    return data | {"inputs": inputs, "data": side, "stages": written}


def _section(data: Keys, key: str) -> Keys:
    """One that is no mapping is refused when its stage is checked."""
    return data[key] if isinstance(data.get(key), dict) else {}
