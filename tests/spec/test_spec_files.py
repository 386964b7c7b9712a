"""Spec files as people save them, and what a wrong one is told."""

import json
import re
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml

import proxsep
from proxsep import SpecError, load_spec
from proxsep.registry import named_specs
from proxsep.spec.parsing import parse
from proxsep.spec.schema import json_schema
from proxsep.spec.settings import parse_setting
from references import music

VERSION_1 = Path(__file__).parents[1] / "stored" / "spec-v1.yaml"
CLEAN = "extends: hpss-paper\ndescription: Größe\nparams:\n  lam: 0.25  # weniger\n"
SMALL = """\
variables:
  x: {start: input}
terms:
  sparse:
    of: x
    through: [stft]
    prior: l1
"""


@pytest.fixture
def save(tmp_path):
    def write(content, name="my.yaml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def test_version_1_still_opens_and_means_the_same():
    result = proxsep.run(VERSION_1, music(800), 8000, inputs={"guide": music(800, seed=1)})
    norms = [np.linalg.norm(stem) for stem in result.values()]
    assert list(result) == ["tones", "noise", "rest"]
    np.testing.assert_allclose(norms, [3.035, 0.15006, 1.3214], rtol=1e-3)


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        f"---\n{CLEAN}...\n",
        CLEAN.encode() + "# Maß\n".encode("cp1252"),
        CLEAN.replace("lam: 0.25  ", "lam:\t0.25\t"),
        CLEAN.replace("0.25", "25e-2"),
        CLEAN.replace("0.25", ".25"),
        json.dumps(yaml.safe_load(CLEAN)),
        json.dumps(yaml.safe_load(CLEAN), indent="\t"),
        json.dumps(yaml.safe_load(CLEAN), separators=(",", ":")),
    ],
    ids=range(16),
)
def test_ordinary_variants_mean_the_same(content, save):
    wanted = proxsep.Spec(extends="hpss-paper", description="Größe", params={"lam": 0.25})
    assert load_spec(save(content)) == wanted


def test_integers_serve_as_floats_and_whole_floats_as_counts(save):
    text = SMALL + "    weight: 2\nsolver: {iterations: 1e1}\nstft: {length: 64.0}\n"
    spec = load_spec(save(text))
    assert (spec.terms["sparse"].weight, spec.solver.iterations, spec.stft.length) == (2, 10, 64)


def test_quoted_numbers_are_numbers(save):
    text = (
        'extends: hpss-median\nversion: "1"\nparams: {frames: "9", power: "1"}\nstft: {hop: "64"}'
    )
    quoted, bare = (proxsep.run(save(t), music(900), 8000) for t in (text, text.replace('"', "")))
    np.testing.assert_array_equal(quoted["harmonic"], bare["harmonic"])
    assert quoted.spec.to_dict()["version"] == 1


def test_aliases_and_merges_work(save):
    text = SMALL.replace("sparse:", "sparse: &first") + "  again: {<<: *first, weight: 3}\n"
    again = load_spec(save(text)).terms["again"]
    assert (again.through, again.weight) == (["stft"], 3)


WRONG = [
    (CLEAN.encode("cp1252"), 2, "description", "Save the file as UTF-8"),
    (SMALL.replace("    of", "\tof"), 5, "", "indented with a tab"),
    (SMALL + "    prior: l21\n", 8, "terms.sparse.prior", r"already given at .*my\.yaml:7"),
    (SMALL + "    wieght: 2\n", 8, "terms.sparse.wieght", "Did you mean 'weight'"),
    (SMALL.replace("prior", "prio"), 7, "terms.sparse.prio", "Did you mean 'prior'"),
    (SMALL + "solvr: {}\n", 8, "solvr", "Did you mean 'solver'"),
    ("extend: hpss-paper\n", 1, "extend", "Did you mean 'extends'"),
    ("\nextends: hpss-papr\n", 2, "extends", "Did you mean 'hpss-paper'"),
    (SMALL + "    weight: -1\n", 8, "terms.sparse.weight", "greater than or equal to 0"),
    (SMALL + "    weight: .nan\n", 8, "terms.sparse.weight", "finite"),
    (SMALL + "    weight: true\n", 8, "terms.sparse.weight", "expected a number"),
    (SMALL + "    weight: 0,5\n", 8, "terms.sparse.weight", "decimals with a point"),
    (SMALL + "solver: {relaxation: 0,5}\n", 8, "solver", "decimals with a point"),
    (SMALL + "    weight: $lm\nparams: {lam: 1}\n", 8, "terms.sparse.weight", "mean 'lam'"),
    (SMALL + "    weight: $lam\nparams: {lam: -1}\n", 9, "terms.sparse.weight", "not -1"),
    (SMALL + "params: $all\n", 8, "params", "not a parameter"),
    (SMALL.replace("l1", "{l1: {weights: [1, -1]}}"), 7, "terms.sparse.prior.l1.weights", "-1"),
    (SMALL.replace("l1", "{l21: {grop: bin}}"), 7, "terms.sparse.prior.l21.grop", "'group'"),
    (SMALL.replace("l1", "half_square_l2"), 7, "terms.sparse.prior", "'half_squared_l2'"),
    (SMALL.replace("[stft]", "[stft, l1]"), 6, "terms.sparse.through[1]", "among the priors"),
    (SMALL.replace("[stft]", "[sftf]"), 6, "terms.sparse.through[0]", "mean 'stft'"),
    (SMALL.replace("[stft]", "stft"), 6, "terms.sparse.through", "list"),
    (SMALL.replace("of: x", "of: xx"), 5, "terms.sparse.of", "Did you mean 'x'"),
    (SMALL.replace("input", "INPUT"), 2, "variables.x.start", "Did you mean 'input'"),
    ('\ndescription: "表現"'.encode("cp932"), 2, "", "Save the file as UTF-8"),
    (SMALL.replace("input", "imput"), 2, "variables.x.start", "Did you mean 'input'"),
    (SMALL + "stft: {hop: 16, overlap: 0.5}\n", 8, "stft", "not both"),
    (SMALL + "stft: {length: 93ms.}\n", 8, "stft.length", "'93 ms'"),
    (SMALL + "stft: {length: 0.093}\n", 8, "stft.length", "'93 ms'"),
    (SMALL + "stft: {window: ''}\n", 8, "stft.window", "such as hann"),
    (SMALL + "version: 2\n", 8, "version", "reads version 1"),
    (SMALL + "---\nversion: 1\n", 8, "", "one spec"),
    (SMALL + "solver: {iterations: 3\n", 9, "", "not valid YAML"),
    (CLEAN + "  kapa: 1\n", 5, "params.kapa", "Did you mean 'kappa'"),
    (CLEAN + "terms:\n  sparse_hit: {weight: 1}\n", 6, "terms.sparse_hit", "'sparse_hits'"),
    (CLEAN + "terms:\n  steady_tone: null\n", 6, "terms.steady_tone", "'steady_tones'"),
    (
        SMALL + "estimates:\n  a: {peak: {of: b}}\n  b: {peak: {of: a}}\n",
        9,
        "estimates.a",
        "a → b → a",
    ),
    (
        SMALL.replace("input", "a") + "estimates:\n  a: {magnitude: {of: x}}\n",
        9,
        "estimates.a",
        "computed from itself",
    ),
]


@pytest.mark.parametrize(("content", "line", "key", "hint"), WRONG, ids=range(len(WRONG)))
def test_an_error_gives_file_line_key_and_way_out(content, line, key, hint, save):
    path = save(content)
    start = re.escape(f"{path}:{line}") + r"( \(parameter lam\))?: " + re.escape(key)
    with pytest.raises(SpecError, match=f"^{start}.*{hint}"):
        load_spec(path)


@pytest.mark.parametrize(
    ("content", "key", "hint"),
    [
        (SMALL + "    stft: {length: 64, hop: 65}\n", "terms.sparse.stft", "cannot reconstruct"),
        (SMALL + "stft: {overlap: 0}\n", "stft", "cannot reconstruct.*serve sparse"),
        (SMALL + "    stft: {length: 64}\nstft: {window: hanm}\n", "stft", "serve sparse"),
        (SMALL + "    stft: {window: hanm}\n", "terms.sparse.stft", "Did you mean 'hann'"),
        (SMALL.replace("l1", "{l1: {weights: [1, 2]}}"), "terms.sparse.prior.l1", "does not fit"),
        (SMALL + "    minus: [1, 2, 3]\n", "terms.sparse.minus", "does not fit"),
        (SMALL.replace("[stft]", "[stft, stft]"), r"terms.sparse.through\[1\]", "real signal"),
        (SMALL.replace("l1", "pyproximal.Box"), "terms.sparse.prior", "real numbers only"),
        (SMALL + "outputs: {y: {magnitude: {of: input}}}\n", "outputs.y", "shaped like the input"),
        (SMALL.replace("input", ".inf"), "variables.x.start", "finite"),
    ],
    ids=range(10),
)
def test_what_cannot_fit_the_audio_is_refused_before_the_first_iteration(content, key, hint, save):
    with pytest.raises(SpecError, match=rf"my\.yaml:\d+: {key}.*{hint}"):
        proxsep.run(save(content), music(500), 8000, callback=lambda _: pytest.fail("it began"))


@pytest.mark.parametrize("content", [b"", b"- a\n", b"just words", b"RIFF\x24\x00\x00\x00WAVEfmt "])
def test_other_files_are_not_specs(content, save):
    with pytest.raises(SpecError, match=r"my\.yaml: not a spec"):
        load_spec(save(content))


def test_extends_follows_paths_from_the_file_and_errors_name_the_right_one(save):
    save(SMALL + "    weight: $lam\nparams: {lam: 1}\n", "base/small.yaml")
    save("extends: small.yaml\nsolver: {iterations: 3}\n", "base/middle.yaml")
    spec = load_spec(save("extends: base/middle.yaml\nparams: {lam: 2}\n"))
    assert (spec.name, spec.params, spec.solver.iterations) == ("my", {"lam": 2}, 3)
    save(SMALL + "    weight: $lam\n    usee: prox\nparams: {lam: 1}\n", "base/small.yaml")
    with pytest.raises(SpecError, match=r"small\.yaml:9: terms\.sparse\.usee"):
        load_spec(save("extends: base/middle.yaml\n"))


def test_circular_extends_is_refused(save):
    save("extends: my.yaml\n", "other.yaml")
    with pytest.raises(SpecError, match=r"my\.yaml → other\.yaml → my\.yaml"):
        load_spec(save("extends: other.yaml\n"))


@pytest.mark.parametrize(
    "content",
    [
        "description: !!python/object/apply:os.mkdir [PLACE]\n",
        SMALL.replace("l1", "{os.mkdir: {path: PLACE}}"),
        SMALL.replace("l1", "{pyproximal.os.mkdir: {path: PLACE}}"),
        SMALL + "    weight: __import__('os').mkdir('PLACE')\n",
        "extends: code.py\n",
        SMALL + "plugins: [code.py]\n",
    ],
    ids=range(6),
)
def test_loading_never_runs_code(content, save, tmp_path):
    place = tmp_path / "ran"
    save(f"import os; os.mkdir({str(place)!r})\n", "code.py")
    with pytest.raises(SpecError):
        load_spec(save(content.replace("PLACE", str(place))))
    assert not place.exists()


@pytest.mark.parametrize(
    "name", ["../up", "/tmp/x", "a/b", "a\\b", "..", "", "C:x", "NUL", "a\0", "a\n", "x" * 300]
)
def test_an_output_name_cannot_leave_the_folder(name):
    with pytest.raises(SpecError, match="file name"):
        proxsep.Spec(outputs={name: "input"})
    with pytest.raises(SpecError, match="name"):
        proxsep.Spec(variables={name: {}})  # variables are the outputs by default


def test_output_names_take_any_script_but_cannot_collide():
    assert list(proxsep.Spec(outputs={"打楽器 1": "input"}).outputs) == ["打楽器 1"]
    with pytest.raises(SpecError, match="differ only in case"):
        proxsep.Spec(outputs={"a": "input", "A": "input"})


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("terms: {sparse_hits: {weight:0.1}}", "space after the colon"),
        ("params: {lam:0.1}", "space after the colon"),
        ("terms:", "write null to drop"),
        ("solver:  # later", "write null to drop"),
        ("terms: {sparse_hits: }", "write null to drop"),
        ("solvr:", "Did you mean 'solver'"),
        ("solver: {iteratons: null}", "Did you mean 'iterations'"),
        ("stft: {lenght}", "Did you mean 'length'"),
        ("terms: {sparse_hits: {wieght: }}", "Did you mean 'weight'"),
        ("terms: {sparse_hits: {stft: {hopp: ~}}}", "Did you mean 'hop'"),
        ("variables: {harmonic: {strat: null}}", "Did you mean 'start'"),
        ("estimates: {loudest: {peek: null}}", "Did you mean 'peak'"),
        ("terms: {sparse_hits: {through: [{stft: {length: 512}}]}}", "under the key 'stft'"),
    ],
)
def test_a_misspelt_or_misplaced_key_is_refused_even_without_a_value(line, words):
    with pytest.raises(SpecError, match=f"spec:2: .*{words}"):
        proxsep.Spec.from_yaml(f"extends: hpss-paper\n{line}")


def test_the_order_of_settings_does_not_matter():
    settings = [("terms.sparse_hits.prior.l21.group", "bin"), ("terms.sparse_hits", {"weight": 2})]
    for order in (settings, settings[::-1]):
        term = load_spec("hpss-paper").with_params(dict(order)).terms["sparse_hits"]
        assert (term.prior, term.weight) == ({"l21": {"group": "bin"}}, 2)


def test_settings_from_the_command_line():
    texts = ["lam=1e-3", "stft.length = 46 ms", "stft.window=[kaiser, 8]", "normalize=false"]
    values = [1e-3, "46 ms", ["kaiser", 8], False]
    assert [parse_setting(text)[1] for text in texts] == values
    with pytest.raises(SpecError, match=r"with a point \(0\.25\)"):
        parse_setting("lam=0,25")
    with pytest.raises(SpecError, match="name=value"):
        parse_setting("lam")


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(json.dumps(json_schema()))
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


@pytest.mark.parametrize("path", [*named_specs().values(), VERSION_1], ids=lambda path: path.stem)
def test_the_schema_accepts_every_installed_spec(path, validator):
    validator.validate(parse(path.read_text(encoding="utf-8"), path.name)[0])
    validator.validate(load_spec(path).to_dict())


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("terms:", "term:"),
        ("through:", "thru:"),
        ("time_difference", "time_diference"),
        ("half_squared_l2\n", "half_square_l2\n"),
        ("frequency_from", "frequency_of"),
        ("group: band", "group: bands"),
        ("median_hpss", "median_hps"),
        ("rounds: 2", "rounds: two"),
        ("relaxation: 1.2", "relaxation: 2.5"),
        ("weight: 0.1", "weight: -0.1"),
    ],
)
def test_the_schema_rejects_typos(right, wrong, validator):
    text = VERSION_1.read_text(encoding="utf-8")
    assert not validator.is_valid(parse(text.replace(right, wrong), "typo")[0])


def test_a_change_to_parsed_data_does_not_reach_the_next_reader():
    data, places = parse("a: {b: [1]}\nc:", "file")
    data["a"]["b"].append(2)
    places.lines.clear()
    places.blank.clear()
    data, places = parse("a: {b: [1]}\nc:", "file")
    assert data == {"a": {"b": [1]}, "c": None}
    assert (places.lines[("c",)], places.blank) == ("file:2", {("c",)})
