"""Sound for the pages that have none of their own, solved as the site is built."""

import numpy as np

import proxsep
from benchmarks.scenes import GALLERY, SCENES
from docs.images import PICTURED
from proxsep.evaluation import snr
from proxsep.report import show_audio

_RATE = 22050


def separation() -> str:
    truth = proxsep.demo_piece(seconds=4, rate=_RATE)
    mixture = truth["harmonic"] + truth["percussive"]
    found = proxsep.run(PICTURED, mixture, _RATE)
    return _block(show_audio({"mixture": mixture, **found}, _RATE).html)


def gallery_problem(name: str) -> str:
    """Nothing for a problem that has no scene on the demo piece."""
    if name not in SCENES:
        return ""
    scene = SCENES[name](proxsep.demo_piece(seconds=3, rate=_RATE), _RATE)
    result = proxsep.run(GALLERY / f"{name}.yaml", scene.audio, _RATE, data=scene.data)
    output, truth = next(iter(scene.truth.items()))
    before, after = (snr(np.ravel(truth), np.ravel(x)) for x in (scene.audio, result[output]))
    rows = {"input": scene.audio, "result": result, "truth": scene.truth}
    words = f"Here, at 22 kHz, the SNR of `{output}` goes from {before:z.1f} to {after:z.1f} dB."
    return f"{words}\n\n{_block(show_audio(rows, _RATE).html)}"  # type: ignore[arg-type]


def _block(html: str) -> str:
    return f"````{{raw}} html\n{html}\n````\n"
