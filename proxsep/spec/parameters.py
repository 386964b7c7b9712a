"""`$name` in a spec."""

from collections.abc import Iterator
from typing import Any

from proxsep.errors import suggest
from proxsep.spec import limits
from proxsep.spec.places import KeyPath, Places

_PROSE = ("description", "inputs", "params")


def is_parameter(value: object) -> bool:
    return isinstance(value, str) and value.startswith("$")


def leaves(data: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Every value that holds no other, so empty lists and mappings too, with its path."""
    if isinstance(data, dict | list | tuple) and data:
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from leaves(value, (*path, key))
    else:
        yield path, data


def parameter_uses(data: dict[str, Any]) -> dict[KeyPath, str]:
    """The name of the parameter at each path that has one."""
    body = {key: value for key, value in data.items() if key not in _PROSE}
    return {
        path: value[1:]
        for path, value in leaves(body)
        if is_parameter(value) and not _is_description(path) and not _is_of_stage(path)
    }


def _is_of_stage(path: KeyPath) -> bool:
    """A stage has parameters of its own. Only their values can come from the spec around it."""
    return path[0] == "stages" and path[2:3] != ("params",)


def _is_description(path: KeyPath) -> bool:
    return path[2:] == ("description",) or (path[0] == "data" and len(path) == 2)


def substitute(data: dict[str, Any], places: Places) -> tuple[dict[str, Any], Places]:
    """Put each parameter's value where it is used. An error there then points at the value."""
    for key in ("params", "inputs", "data"):
        if is_parameter(data.get(key)):
            raise places.error((key,), "expected a mapping of names, not a parameter.")
    params, uses, lines = data.get("params", {}), parameter_uses(data), dict(places.lines)
    for path, value in leaves(params, ("params",)):
        if is_parameter(value):
            raise places.error(path, "a parameter cannot use another one.")
    sizes = {name: sum(1 for _ in leaves(value)) for name, value in params.items()}
    if sum(sizes.get(name, 0) for name in uses.values()) > limits.VALUES:
        raise places.error(("params",), f"they expand to more than {limits.VALUES} values.")
    for path, name in uses.items():
        if name not in params:
            raise places.error(path, f"there is no parameter '{name}'. {suggest(name, params)}")
        lines[path] = f"{lines.get(('params', name), '')} (parameter {name})".lstrip()

    def fill(value: Any, path: KeyPath) -> Any:
        if isinstance(value, dict):
            return {key: fill(item, (*path, key)) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [fill(item, (*path, index)) for index, item in enumerate(value)]
        return params[uses[path]] if path in uses else value

    return fill(data, ()), Places(lines, band=places.band)
