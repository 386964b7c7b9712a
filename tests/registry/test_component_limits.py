"""Every count that a built-in component takes has a limit, and the reference states it."""

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from proxsep import registry
from proxsep.cli.reference import as_markdown
from proxsep.estimators import sliding_median
from proxsep.spec import limits

SHIPPED = ("proxsep", "proxsep_hpss", "proxsep_restore")


def counts(schema):
    """The parts of a JSON Schema that take whole numbers, and no others."""
    if isinstance(schema, dict):
        kinds = np.atleast_1d(schema.get("type", ())).tolist()
        if "integer" in kinds and "number" not in kinds and not {"enum", "const"} & set(schema):
            yield schema
        schema = list(schema.values())
    if isinstance(schema, list):
        for part in schema:
            yield from counts(part)


def arguments_with_counts():
    for kind in registry.KINDS:
        for name, component in registry.components(kind).items():
            if component.build.__module__.partition(".")[0] in SHIPPED:
                schemas = component.model.model_json_schema()["properties"]
                for key, (annotation, _) in component.arguments.items():
                    if found := list(counts(schemas[key])):
                        yield pytest.param(name, key, annotation, found, id=f"{name}.{key}")


@pytest.fixture(scope="module")
def reference():
    return as_markdown()


@pytest.mark.parametrize(("name", "key", "annotation", "schemas"), list(arguments_with_counts()))
def test_a_count_has_a_stated_limit(name, key, annotation, schemas, reference):
    lines = [
        line
        for section in reference.split("\n### ")
        for line in section.splitlines()
        if section.startswith(f"`{name}`") and line.startswith(f"- `{key}:")
    ]
    for schema in schemas:
        if schema.get("format") in ("frames", "bins"):
            assert f"`Frames` and `Bins` go from 1 to {limits.COUNT}" in reference
        else:
            assert schema.get("maximum", np.inf) <= limits.COUNT, "give it a Field(le=...)"
            assert any(f"≤ {schema['maximum']}" in line for line in lines)
    with pytest.raises(ValidationError):
        TypeAdapter(annotation).validate_python(limits.COUNT + 1)


def test_a_billion_repeats_are_refused_with_the_limit(command):
    status, _, said = command("check", "hpss-kam", "--set", "repeats=1000000000")
    assert (status, "repeats" in said, "1000" in said.replace("1000000000", "")) == (2, True, True)


@pytest.mark.parametrize("key", ["frames", "bins"])
def test_a_median_at_its_limit_can_be_checked(command, key):
    assert command("check", "hpss-median", "--set", f"{key}={limits.COUNT}")[0] == 0


@pytest.mark.parametrize("axis", [-2, -1])
def test_a_median_over_many_times_the_line_is_exact(axis, rng):
    for _ in range(150):
        count, size = rng.choice([1, 2, 3, 7, 20, 45, 90]), rng.integers(513, 1500)
        values = np.round(rng.standard_normal((2, 2, count)), rng.choice([0, 6])).astype("f")
        padded = np.pad(values, [(0, 0), (0, 0), (size // 2, (size - 1) // 2)], "symmetric")
        windows = np.lib.stride_tricks.sliding_window_view(padded, size, axis=-1)
        found = sliding_median(values.swapaxes(axis, -1), size, axis=axis).swapaxes(axis, -1)
        assert np.array_equal(found, np.sort(windows)[..., size // 2])
