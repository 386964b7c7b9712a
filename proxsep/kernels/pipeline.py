"""numba's compiler, changed so that every function is optimised and made machine code only once.

numba does both for each function, and again for the copy of it that goes into each caller, and into
their callers. Here, an inlined function gets no machine code of its own, and any other is called
where it lies.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from proxsep.kernels.pauses import pause

# These serve closures, array expressions and `with`, of which this package's kernels have none.
_IDLE_PASSES = {"inline_closure_likes", "inline_overloads", "nopython_rewrites", "with_lifting"}


class Pipeline(Compiler):
    def __init__(self, *arguments: Any) -> None:
        with pause():
            super().__init__(*arguments)

    def compile_extra(self, function: Any) -> Any:
        with pause():
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        state, pipelines = self.state, super().define_pipelines()
        kind = _Inlined if state.flags.forceinline else _Called
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        if state.func_id.modname.startswith(__package__):
            for each in pipelines:
                each.passes = [step for step in each.passes if step[0].name() not in _IDLE_PASSES]
                each.finalize()
        return pipelines


class _Library(JITCodeLibrary):
    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.callees: dict[Any, None] = {}
        """The libraries whose machine code this one needs, each after those that it needs."""

    def add_linking_library(self, library: Any) -> None:
        if isinstance(library, _Library):
            self.callees |= library.callees
        if isinstance(library, _Called):
            self.callees[library] = None
        else:
            super().add_linking_library(library)


class _Called(_Library):
    @property
    def has_dynamic_globals(self) -> bool:
        """Whether the code holds an address of this process, and so must not be cached."""
        return super().has_dynamic_globals or any(c.has_dynamic_globals for c in self.callees)

    def _optimize_functions(self, module: Any) -> None:
        """A wrapper for Python is long and has no loops, so the last round does all it needs."""
        if module.name != "wrapper":
            super()._optimize_functions(module)

    def _verify_declare_only_symbols(self) -> None:
        """Those of the callees are meant to stay."""


class _Inlined(_Library):
    """Its function is still simplified alone, which settles the products that fuse with a sum."""

    def _optimize_final_module(self) -> None:
        """Left to the caller."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """numba asks for it only to call `set_env`, which needs machine code."""
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Only a call from Python uses the environment."""
