"""The differentiable forms of components."""

from collections.abc import Callable
from typing import Any

from proxsep.registry import Build, Component, Kind, components

Form = Callable[..., Any]

_forms: dict[Form, Form] = {}


def differentiable(component: Build, form: Form | None = None) -> Build:
    """Let `proxsep fit` differentiate a registered class or function.

    Parameters
    ----------
    component : class or function
        Without a `form`, it must itself work on the arrays of both NumPy and JAX.
    form : callable, optional
        Takes the same arguments, with JAX arrays for NumPy's and for the numbers being fitted. Its
        `stft` transforms JAX arrays. An estimator's form returns its result. A prior's returns an
        object with `prox`, and an operator's one with `apply`, `apply_adjoint` and `norm_bound`.

    Examples
    --------
    >>> @differentiable  # doctest: +SKIP
    ... @proxsep.register("estimator")
    ... def compressed(of: proxsep.Array, *, drive: proxsep.Positive = 1.0):
    ...     return of.__array_namespace__().tanh(drive * of)
    """
    _forms[component] = form or component
    return component


def built_in(kind: Kind, name: str | None = None) -> Callable[[Build], Build]:
    """Makes a function the form of proxsep's own component of that name."""

    def decorate(form: Build) -> Build:
        component = components(kind)[name or form.__name__]
        if component.build.__module__.startswith("proxsep."):  # else a plugin has taken the name
            differentiable(component.build, form)
        return form

    return decorate


def form_of(component: Component) -> Form | None:
    return _forms.get(component.build)
