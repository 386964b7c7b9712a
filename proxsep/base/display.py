"""Lets a spec or a result show itself in Jupyter without depending on the report.

The report registers its pages with `html`. The top of the package says how to load it.
"""

from collections.abc import Callable
from functools import singledispatch

loaders: list[Callable[[], object]] = []


@singledispatch
def html(shown: object) -> str:
    raise NotImplementedError(f"nothing can show a {type(shown).__name__}.")


def show(shown: object) -> str:
    for load in loaders:
        load()
    return html(shown)
