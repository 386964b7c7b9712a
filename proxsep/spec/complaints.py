"""pydantic's validation errors, as one sentence with the file, line and key."""

import re
import typing
from typing import Any

from pydantic import BaseModel, ValidationError

from proxsep.base.units import without_decibels
from proxsep.errors import SpecError, suggest
from proxsep.spec.places import KeyPath, Places


def readable(
    error: ValidationError, model: type[BaseModel], places: Places, above: KeyPath = ()
) -> SpecError:
    """The most telling of pydantic's complaints. A misspelt key explains a missing one."""
    worst = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    path, keys = _follow(model, worst["loc"])
    if worst["type"] == "extra_forbidden":
        message = f"unknown key. {suggest(path[-1], keys)}"
    elif worst["type"] == "missing":
        message = "this key is required."
    elif worst["type"] == "value_error":
        message = str(worst["ctx"]["error"])
    else:
        wanted = re.sub("dictionary( or instance of .*)?", "mapping of keys", worst["msg"])
        wanted = re.sub(r"^Input should be|, unable to parse.*| after validation.*", "", wanted)
        given = worst["input"]
        message = f"{'expected' if wanted[0] == ' ' else ''}{wanted}, not {given!r:.60}."
        message = re.sub("^expected (?=greater|less)", "must be ", message)
        if isinstance(given, str) and re.fullmatch(r"\d+,\d+", given):
            message += " Write decimals with a point."
        message += without_decibels(given) if worst["type"] == "float_parsing" else ""
    return places.error((*above, *path), message)


def _follow(model: Any, location: KeyPath) -> tuple[KeyPath, list[str]]:
    """The keys in an error's location, less pydantic's own labels, and the last one's siblings."""
    path: list[str | int] = []
    keys: list[str] = []
    for key in location:
        if typing.get_origin(model) is dict:
            model = typing.get_args(model)[1]
        elif isinstance(key, int):
            pass
        elif inner := _model_in(model):
            fields = {field.alias or name: field for name, field in inner.model_fields.items()}
            keys = [*fields, "extends"] if "version" in fields else list(fields)
            model = fields[key].annotation if key in fields else None
        else:
            continue
        if key != "[key]":
            path.append(key)
    return tuple(path), keys


def _model_in(annotation: Any) -> Any:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)
