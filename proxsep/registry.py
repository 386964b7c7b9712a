"""Priors, operators, estimators and specs by name, and the plugins that provide them."""

import importlib
import importlib.util
import inspect
import re
import sys
import threading
import typing
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, create_model

from proxsep.errors import ProxsepWarning, UsageError, suggest

Kind = Literal["prior", "operator", "estimator"]
Pool = Literal["max", "min", "mean"]
Build = TypeVar("Build", bound=Callable[..., Any])

KINDS: tuple[Kind, ...] = typing.get_args(Kind)
PROVIDED = ("shape", "dtype", "rate", "stft", "offset", "total_samples")
"""Parameters with these names are filled in by proxsep, not by the spec."""


@dataclass(frozen=True, eq=False)
class Component:
    kind: Kind
    name: str
    build: Callable[..., Any]
    arguments: dict[str, tuple[Any, Any]]  # name → (annotation, default or ...)
    needs: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()  # of an estimator that returns a NamedTuple
    formula: str | None = None
    pool: Pool | None = None
    local: bool = True

    @property
    def summary(self) -> str:
        return " ".join((inspect.getdoc(self.build) or "").split("\n\n")[0].split())

    @cached_property
    def model(self) -> type[BaseModel]:
        """Validates the arguments. Aliases let them have names that pydantic keeps for itself."""
        fields: dict[str, Any] = {
            f"argument_{name}": (annotation, Field(default, alias=name))
            for name, (annotation, default) in self.arguments.items()
        }
        config = ConfigDict(
            extra="forbid", allow_inf_nan=False, validate_default=True, arbitrary_types_allowed=True
        )
        return create_model(self.name, __config__=config, **fields)


_components: dict[tuple[Kind, str], Component] = {}
_specs: dict[str, Path] = {}
_plugin_files: dict[Path, None] = {}
_lock = threading.RLock()
_discovered = False


def register(
    kind: Kind,
    name: str | None = None,
    *,
    formula: str | None = None,
    pool: Pool | None = None,
    local: bool = True,
) -> Callable[[Build], Build]:
    r"""Make a class or function usable in specs as a "prior", "operator" or "estimator".

    Its annotated parameters become the keys that a spec may give. Parameters named `shape`,
    `dtype` (of the data that a prior or operator receives), `rate`, `stft`, `offset` and
    `total_samples` (where this chunk lies in the file) are filled in by proxsep.

    `name` defaults to the Python name in snake case. `formula` is LaTeX with `#` for the
    argument. `pool` marks an estimator of a global quantity, and says how the estimates from
    the chunks of a long file combine. `local=False` says that it needs the whole file at once.

    For example::

        @proxsep.register("estimator")
        def louder(of: proxsep.Signal, *, by: float = 2.0):
            return by * of
    """
    if kind not in KINDS:
        raise UsageError(f"register: unknown kind {kind!r}. {suggest(kind, KINDS)}")
    if pool is not None and (kind != "estimator" or pool not in typing.get_args(Pool)):
        raise UsageError("register: pool is for estimators, and is 'max', 'min' or 'mean'.")

    def decorate(build: Build) -> Build:
        snake = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", build.__name__).lower()
        component = Component(kind, name or snake, build, *_signature(build), formula, pool, local)
        component.model  # noqa: B018 - a signature that cannot be validated fails here, not later
        if build.__module__.partition(".")[0] != __package__:
            _load_built_ins()  # so that they keep their names
        earlier = _components.get((kind, component.name))
        # A notebook cell that runs again replaces what it defined before.
        if earlier and earlier.build.__module__ != build.__module__:
            _clash(kind, component.name, earlier.build.__module__, build.__module__)
        else:
            _components[kind, component.name] = component
        return build

    return decorate


def register_specs(folder: str | Path) -> None:
    """Make each `NAME.yaml` in `folder` available as the spec NAME."""
    if not Path(folder).is_dir():
        raise UsageError(f"register_specs: {folder} is not a folder.")
    for path in sorted(Path(folder).resolve().glob("*.yaml")):
        if _specs.setdefault(path.stem, path) != path:
            _clash("spec", path.stem, _specs[path.stem], path)


def _clash(kind: str, name: str, first: object, second: object) -> None:
    message = f"the {kind} '{name}' of {second} is left out, because {first} has that name."
    warnings.warn(message, ProxsepWarning, stacklevel=3)


def _signature(build: Callable[..., Any]) -> tuple[Any, tuple[str, ...], tuple[str, ...]]:
    """A component's own arguments, the provided ones it takes, and the fields it returns."""
    signature = inspect.signature(build, eval_str=True)
    arguments = {}
    for name, parameter in signature.parameters.items():
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise UsageError(f"register: {build.__name__} must take '{name}' by keyword.")
        if name in PROVIDED:
            continue
        if parameter.annotation is parameter.empty:
            raise UsageError(f"register: give '{name}' of {build.__name__} a type annotation.")
        default = ... if parameter.default is parameter.empty else parameter.default
        arguments[name] = (parameter.annotation, default)
    needs = tuple(name for name in signature.parameters if name in PROVIDED)
    return arguments, needs, getattr(signature.return_annotation, "_fields", ())


def components(kind: Kind) -> dict[str, Component]:
    _discover()
    return {name: found for (of, name), found in sorted(_components.items()) if of == kind}


def named_specs() -> dict[str, Path]:
    _discover()
    return dict(sorted(_specs.items()))


def plugin_files() -> list[Path]:
    """The files that `load_plugin` has run."""
    return list(_plugin_files)


def load_plugin(path: str | Path) -> None:
    """Run a Python file that registers components, as `--plugin` does. A file runs once."""
    file = Path(path).resolve()
    if not file.is_file():
        raise UsageError(f"plugin {path}: no such file.")
    _discover()
    with _lock:
        if file in _plugin_files:
            return
        name = f"{file.stem} (plugin file {len(_plugin_files) + 1})"
        found = importlib.util.spec_from_file_location(name, file)
        if found is None or found.loader is None:
            raise UsageError(f"plugin {path}: expected a Python file ending in .py.")
        sys.modules[name] = module = importlib.util.module_from_spec(found)
        try:
            with _all_or_nothing(name):
                found.loader.exec_module(module)
        except (Exception, SystemExit) as error:
            raise UsageError(f"plugin {path} failed: {type(error).__name__}: {error}") from error
        _plugin_files[file] = None


@contextmanager
def _all_or_nothing(package: str) -> Iterator[None]:
    """Take back what a plugin registered if it then fails."""
    specs = dict(_specs)
    try:
        yield
    except BaseException:
        for key, component in list(_components.items()):
            if f"{component.build.__module__}.".startswith(f"{package}."):
                del _components[key]
        _specs.clear()
        _specs.update(specs)
        raise


def _load_built_ins() -> None:
    for family in ("operators", "priors", "estimators"):
        importlib.import_module(f"proxsep.{family}")


def _discover() -> None:
    """Import the installed plugins, once. Those that ship with proxsep go first."""
    global _discovered
    with _lock:
        if _discovered:
            return
        _discovered = True
        _load_built_ins()
        points = entry_points(group="proxsep.plugins")
        for point in sorted(
            points, key=lambda p: (getattr(p.dist, "name", "") != "proxsep", p.name)
        ):
            try:
                with _all_or_nothing(point.module):
                    point.load()
            except (Exception, SystemExit) as error:
                message = f"plugin '{point.name}' is left out: {type(error).__name__}: {error}"
                warnings.warn(message, ProxsepWarning, stacklevel=2)
