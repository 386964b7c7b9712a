"""What proxsep adds never takes a name from a plugin that had it first."""

import numpy as np
import pytest

import proxsep
from proxsep import registry

ESTIMATOR = """
import proxsep

@proxsep.register("estimator")
def newcomer(*, of: proxsep.Signal, {key}: float = {by}):
    return {key} * of
"""
SPEC = {"outputs": {"out": {"newcomer": {"of": "input"}}}}


@pytest.fixture(autouse=True)
def own_tables():
    with registry.using(registry.tables_with([], without=[])):
        yield


def ship(key="by"):
    exec(ESTIMATOR.format(key=key, by=2), {"__name__": "proxsep.estimators.new"})


def applied():
    return proxsep.run(SPEC, np.ones(4), 8000)["out"][0]


def test_a_new_built_in_gives_way_and_comes_back(tmp_path):
    ship()
    file = tmp_path / "mine.py"
    file.write_text(ESTIMATOR.format(key="by", by=3))
    with pytest.warns(proxsep.ProxsepWarning, match="'newcomer' of mine .* takes the place"):
        proxsep.load_plugin(file)
    assert applied() == pytest.approx(3)
    file.write_text(file.read_text() + "1 / 0")
    with pytest.warns(proxsep.ProxsepWarning), pytest.raises(proxsep.UsageError):
        proxsep.load_plugin(file)
    assert applied() == pytest.approx(2)


def test_it_gives_way_to_a_component_that_was_registered_before_it():
    exec(ESTIMATOR.format(key="by", by=3), {"__name__": "__main__"})
    with pytest.warns(proxsep.ProxsepWarning, match="takes the place"):
        ship()
    assert applied() == pytest.approx(3)


def test_a_new_shipped_spec_gives_way_and_a_reserved_one_does_not(tmp_path, monkeypatch):
    for owner in ("ours", "theirs"):
        (tmp_path / owner).mkdir()
        (tmp_path / owner / "newcomer.yaml").write_text("extends: hpss-median")
    (tmp_path / "theirs/hpss.yaml").write_text("extends: hpss-median")
    monkeypatch.setattr("proxsep_hpss.__path__", [str(tmp_path / "ours")])
    proxsep.register_specs(tmp_path / "ours")
    with pytest.warns(proxsep.ProxsepWarning) as heard:
        proxsep.register_specs(tmp_path / "theirs")
    assert ["is left out" in str(warning.message) for warning in heard] == [True, False]
    specs = registry.named_specs()
    assert [specs[name].parent.name for name in ("newcomer", "hpss")] == ["theirs", "specs"]


def test_only_a_built_in_drops_the_underscore_of_a_keyword():
    ship("with_")
    assert registry.components("estimator")["newcomer"]({"of": 2, "with": 5}) == 10
    assert list(registry.components("estimator")["newcomer"].arguments) == ["of", "with"]
    with pytest.warns(proxsep.ProxsepWarning):
        exec(ESTIMATOR.format(key="lambda_", by=3), {"__name__": "__main__"})
    assert list(registry.components("estimator")["newcomer"].arguments) == ["of", "lambda_"]
