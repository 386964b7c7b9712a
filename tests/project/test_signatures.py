"""`inspect.signature` and `help` show the keys of each part of a spec."""

import inspect
import pydoc

import pytest

import proxsep
from proxsep.spec import model

SHARED = ["of", "sum", "minus", "through", "target", "stft"]


def keys(kind):
    return list(inspect.signature(kind).parameters)


def test_the_public_models():
    assert keys(proxsep.Variable)[:2] == ["start", "stft"]
    assert keys(proxsep.Constraint) == [*SHARED, "equals", "prior"]
    assert keys(proxsep.Term)[:9] == [*SHARED, "prior", "weight", "use"]
    assert keys(proxsep.Spec) == ["extends", *proxsep.Spec.model_fields]
    assert inspect.signature(proxsep.Term).parameters["weight"].default == 1


@pytest.mark.parametrize("kind", model.Model.__subclasses__())
def test_a_model_that_nothing_has_used_yet_and_its_heir(kind):
    class Fresh(kind):
        first: int = 1

    class Heir(Fresh):
        second: int = 2

    assert keys(Fresh) == [*kind.model_fields, "first"]
    assert "second: int = 2)" in pydoc.render_doc(Heir, renderer=pydoc.plaintext)
    assert keys(Heir) == [*kind.model_fields, "first", "second"]
