"""The private names of other packages that proxsep relies on. A failure here says which moved."""

import subprocess
import sys
import warnings

import numba
import numpy as np
import pylops
import pyproximal
import pytest

from proxsep.kernels import compiling, pair
from proxsep.operators.base import Operator
from proxsep.priors.foreign import traits
from proxsep.solver.norms import norm_bound

A, B = pylops.Diagonal(np.array([1.0, 2.0])), pylops.Diagonal(np.array([3.0, 1.0]))


@pytest.mark.parametrize(
    ("name", "operator", "bound"),
    [
        ("_ProductLinearOperator", A @ B, 6),
        ("_SumLinearOperator", A + B, 5),
        ("_ScaledLinearOperator", -4 * A, 8),
        ("_AdjointLinearOperator", A.H, 2),
    ],
)
def test_pylops_composite_operators(name, operator, bound):
    assert type(operator) is getattr(pylops.linearoperator, name)
    assert norm_bound(operator) == bound


def test_without_those_a_norm_is_estimated():
    code = """
import numpy as np, pylops
product = pylops.Diagonal(np.array([1.0, 2.0])) @ pylops.Diagonal(np.array([3.0, 1.0]))
del pylops.linearoperator._ProductLinearOperator
from proxsep.solver.norms import norm_bound
print(norm_bound(product))
"""
    assert 3 <= float(subprocess.check_output([sys.executable, "-c", code])) < 3.1


def test_pylops_calls_matvec_and_rmatvec_by_their_private_names():
    class Probe(Operator):
        def _matvec(self, x):
            return np.full(self.shape[0], 1.0)

        def _rmatvec(self, y):
            return np.full(self.shape[1], 2.0)

    probe = Probe((3,))
    assert probe.matvec(np.zeros(probe.shape[1]))[0] == 1
    assert probe.rmatvec(np.zeros(probe.shape[0]))[0] == 2


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("_PostcompositionOperator", 2.0 * pyproximal.L1()),
        ("_PrecompositionOperator", pyproximal.L1().precomposition(2.0, 0.0)),
        ("_Simplex", pyproximal.Simplex(3, 1.0)),
    ],
)
def test_pyproximal_classes(name, prior):
    assert (type(prior).__name__, traits(prior).convex) == (name, True)


def test_numbas_dispatcher_has_a_cache_with_a_cache_file():
    assert type(pair.descend._cache._cache_file).__module__ == "proxsep.kernels.cache"
    theirs = pair.descend._cache._cache.__class__(pair.descend.py_func)._cache_file
    assert all(hasattr(theirs, name) for name in ("load", "save", "flush"))


def test_numba_compiles_for_a_call_from_python_through_compile_for_args():
    double, heard = numba.njit(lambda x: 2 * x), []
    compile_for = double._compile_for_args
    double._compile_for_args = lambda *given: heard.append(given) or compile_for(*given)
    assert (double(4), double(5), heard) == (8, 10, [(4,)])


def test_numbas_nrt_option_switches_the_runtime_off():
    with pytest.raises(Exception, match="NRT required but not enabled"):
        numba.njit(lambda: np.empty(1).size, _nrt=False)()


def test_numbas_options_to_inline_and_its_compile_event():
    from numba.core import event

    double = compiling.inline(lambda x: 2 * x)
    with event.install_recorder("numba:compile") as heard:
        assert numba.njit(lambda x: double(x))(4) == 8
    assert double in [happening.data["dispatcher"] for _, happening in heard.buffer]
    assert {"forceinline", "no_cpython_wrapper", "no_cfunc_wrapper"} <= set(double.targetoptions)


def test_python_sends_warnings_through_showwarnmsg(monkeypatch):
    heard = []
    monkeypatch.setattr(warnings, "_showwarnmsg", heard.append)
    warnings.warn("here", stacklevel=1)
    assert [str(warning.message) for warning in heard] == ["here"]
