"""Runaway specs are refused, in a process whose memory and processor time are capped."""

import json
import os
import subprocess
import sys

import pytest

from proxsep.spec import limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's resource limits")

CAPPED = """
import json, resource, sys
from pathlib import Path
import numpy as np
import proxsep

proxsep.load_spec("hpss-paper")
pages = int(Path("/proc/self/statm").read_text().split()[0])
memory = pages * resource.getpagesize() + 500 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
resource.setrlimit(resource.RLIMIT_CPU, (90, 90))
answers = {}
for path in Path(sys.argv[1]).glob("*.yaml"):
    try:
        proxsep.run(path, np.ones(100), 44100, plan="literal")
        answers[path.stem] = "accepted"
    except Exception as error:
        answers[path.stem] = f"{type(error).__name__}: {error}"
print(json.dumps(answers))
"""

PAPER = "extends: hpss-paper\n"


def laughs(first, levels):
    lines = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, levels)]
    return "\n".join([f"a0: &a0 {first}", *lines])


def estimates(count, nested):
    calls = ["{peak: {of: " * nested + f"e{n - 1}" + "}}" * nested for n in range(count)]
    lines = [f"  e{n}: {call.replace('e-1', 'input')}" for n, call in enumerate(calls)]
    return "\n".join(["estimates:", *lines, f"outputs: {{x: e{count - 1}}}"])


def repeated(value):
    return f"params: {{p: [{f'{value},' * 3000}]}}\noutputs: {{x: [{'$p,' * 3000}]}}"


CASES = {
    "size": (PAPER + "#" * limits.FILE_BYTES, "over 256 KiB"),
    "nesting": ("a: " + "[" * 100_000, "nested more than 32"),
    "nested json": ("\t" + "[" * 100_000, "indented with a tab"),
    "aliases": (laughs("[x]", 12), "more than 50000 values"),
    "aliases of long text": (laughs(f'"{"x" * 200_000}"', 6), "characters"),
    "an alias of itself": ("a: &a [*a]", "no finished anchor"),
    "parameters": (repeated("1"), "more than 50000 values"),
    "parameters of empty lists": (repeated("[]"), "more than 50000 values"),
    "many parameters": (
        PAPER + "params: {" + ",".join(f"p{n}: 1" for n in range(9000)) + "}",
        "p0",
    ),
    "a chain of estimates": (estimates(60, 1), "over 48 estimates"),
    "a chain of nested estimates": (estimates(40, 14), "over 48 estimates"),
    "many estimates": (estimates(65, 1), "at most 64"),
    "many operators": (PAPER + f"terms: {{sparse_hits: {{through: [{'stft,' * 33}]}}}}", "most 32"),
    "window": (PAPER + "stft: {length: 1000000000}", "2 to 262144 samples"),
    "window in time": (PAPER + "stft: {length: 9999999 min}", "2 to 262144 samples"),
    "window beyond any float": (PAPER + "stft: {length: 1e400}", "1 or more samples"),
    "window of many digits": (PAPER + f"stft: {{length: {'1' * 200_000}x1}}", "expected a time"),
    "hop": (PAPER + "stft: {length: 262144, hop: 1}", "at least 1/64"),
    "hop in time": (PAPER + "stft: {hop: 9999999 min}", "cannot reconstruct"),
    "median": ("extends: hpss-median\nparams: {frames: 1e12}", "1 to 1000000 frames"),
    "median in time": ("extends: hpss-median\nparams: {frames: 9999999 min}", "limit is 1000000"),
    "extends an endless file": ("extends: /dev/zero", "not a regular file"),
    "extends a pipe": ("extends: pipe", "not a regular file"),
    "extends many": ("extends: link0.yml", "more than 16 specs"),
    "endless": (None, "over 256 KiB"),
}


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    for name, (text, _) in CASES.items():
        if text:
            (folder / f"{name}.yaml").write_text(text)
    (folder / "endless.yaml").symlink_to("/dev/zero")
    (folder / "ordinary.yaml").write_text("outputs: {x: input}")
    os.mkfifo(folder / "pipe")
    for number in range(30):
        (folder / f"link{number}.yml").write_text(f"extends: link{number + 1}.yml")
    command = [sys.executable, "-c", CAPPED, str(folder)]
    return json.loads(
        subprocess.run(command, stdout=subprocess.PIPE, timeout=600, check=True).stdout
    )


@pytest.mark.parametrize("name", CASES)
def test_it_is_refused_in_a_few_words(name, answers):
    assert answers[name].startswith("SpecError")
    assert CASES[name][1] in answers[name]
    assert len(answers[name]) < 500


def test_an_ordinary_spec_runs_under_the_same_caps(answers):
    assert answers["ordinary"] == "accepted"
