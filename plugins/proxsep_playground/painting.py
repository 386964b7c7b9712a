"""Painting on a spectrogram: the side data that it becomes, and the keys that make a spec obey."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import proxsep
from proxsep.operators import STFT
from proxsep_playground.catalogue import components
from proxsep_playground.keys import leaves

REMOVED = "removed"  # a brush for a spec with one output: this belongs to nothing
_WEIGHT = 100  # of a painting's term, against terms of about 1 at the standard level

Keys = dict[str, Any]


class Stroke(NamedTuple):
    brush: str
    """The stem or the data that it paints. With none, it erases."""
    boxes: tuple[tuple[float, float, float, float], ...]
    """Each from one time to another, in seconds of the file, and from one frequency to another."""


def brushes(spec: proxsep.Spec) -> dict[str, str]:
    """For each, the name of the data that it paints. A spec's own masks come first."""
    keys = spec.to_dict()
    if spec.stages:
        return {}
    own = {
        name: name
        for name, entry in keys.get("data", {}).items()
        if isinstance(entry, dict) and entry.get("along") == "frames" and not entry.get("scaled")
    }
    stems = list(_stems(keys))
    stems += [REMOVED] * (len(stems) == 1 and REMOVED not in stems)
    return own or {stem: _name("painted", stem) for stem in stems}


def obeying(spec: proxsep.Spec, painted: Iterable[str], song: proxsep.AudioFile) -> Keys:
    """The keys to lay over a spec, so that what the `painted` brushes cover goes to their stems.

    If its stems are free variables, the painting is a term of the objective. In any other spec, a
    mask, a band or a constraint would overrule that term. So there it corrects the outputs.
    """
    keys, known = spec.to_dict(), brushes(spec)
    data = {brush: known[brush] for brush in painted if known[brush] not in spec.data}
    if not data:
        return {}
    framing: Keys = {}
    passes = spec.params.get(str(spec.passes).removeprefix("$"), spec.passes)
    if passes != 1:  # each pass would make other frames of a window that is a time
        frames = _frames(spec, {}, song)
        framing = {"length": frames.length, "hop": frames.hop}
    along = {"along": "frames"} | ({"stft": framing} if framing else {})
    about = "1 where the sound belongs to {}"
    declared = {name: {"description": about.format(b)} | along for b, name in data.items()}
    return {"data": declared} | (_terms if _are_free(keys) else _corrections)(keys, data, framing)


def write_masks(
    spec: proxsep.Spec, strokes: Sequence[Stroke], names: dict[str, str], song: proxsep.AudioFile,
    folder: Path,
) -> dict[str, Path]:  # fmt: skip
    """A .npy file for the whole song, for each brush that `names` has a name of data for."""
    files, declared = {}, spec.to_dict().get("data", {})
    for brush, name in names.items():
        frames = _frames(spec, declared[name].get("stft", {}), song)
        files[name] = folder / f"{_name('', name)}.npy"
        # A mapped file takes memory, and on most systems disk, only where it is painted.
        mask = np.lib.format.open_memmap(files[name], "w+", bool, (frames.frames, frames.bins))
        times, frequencies = frames.times, frames.frequencies
        for stroke in strokes:
            for begin, end, low, high in stroke.boxes:
                mask[_cells(times, begin, end), _cells(frequencies, low, high)] = (
                    stroke.brush == brush
                )
        mask.flush()
    return files


def _cells(centres: np.ndarray, low: float, high: float) -> slice:
    """From the one nearest to `low` to that nearest to `high`."""
    step = centres[1] - centres[0] if len(centres) > 1 else 1.0
    first, last = (
        min(max(round((x - centres[0]) / step), 0), len(centres) - 1) for x in (low, high)
    )
    return slice(first, last + 1)


def _frames(spec: proxsep.Spec, framing: Keys, song: proxsep.AudioFile) -> STFT:
    """A run on a moment of silence tells how many samples the spec's times come to."""
    keys = spec.to_dict()
    estimate = {"magnitude": {"of": "input"}, "stft": framing}
    probe = proxsep.Spec(
        params={
            k: x for k, x in spec.params.items() if f"${k}" in repr([keys.get("stft"), estimate])
        },
        stft=keys.get("stft", {}),
        estimates={"size": estimate},
        outputs={"same": "input"},
    )
    seen = proxsep.run(probe, np.zeros(16, np.float32), song.rate, keep=["size"]).kept["size"]
    assert seen.times is not None and seen.frequencies is not None
    length = round(song.rate / seen.frequencies[1])
    hop = round(song.rate * (seen.times[1] - seen.times[0])) if len(seen.times) > 1 else length
    return STFT(song.samples, length=length, hop=hop, window="boxcar", rate=song.rate)


def _name(prefix: str, name: str) -> str:
    """One that a formula can hold."""
    return re.sub(r"\W", "_", f"{prefix}_{name}" if prefix else name)


def _outputs(keys: Keys) -> Keys:
    variables = keys.get("variables", {})
    return keys.get("outputs") or {name: x.get("output") or name for name, x in variables.items()}


def _stems(keys: Keys) -> Keys:
    """The outputs that are sound."""
    shaped = [name for name, x in keys.get("variables", {}).items() if x.get("shape")]
    return {name: given for name, given in _outputs(keys).items() if given not in shaped}


def _as_sound(keys: Keys, given: Any) -> Any:
    """An output that names the coefficients of a transform stands for their sound."""
    match given:
        case {"sum": {"of": list(parts), **more}}:
            return given | {"sum": {"of": [_as_sound(keys, part) for part in parts], **more}}
        case str() if given in keys.get("variables", {}):
            if inverse := _inverse(keys, given):
                return {"of": given, "through": [inverse]}
    return given


def _inverse(keys: Keys, variable: str) -> Any:
    inverses = {f"i{name}" for kind, name, *_ in components() if kind == "operator"}
    for path, leaf in leaves(keys):
        if leaf == variable and path[0] in ("terms", "constraints") and path[-1] == "of":
            part = keys
            for key in path[:-1]:
                part = part[key]  # type: ignore[index]
            first = next(iter(part.get("through", ())), "")
            if inverses & ({first} if isinstance(first, str) else set(first)):
                return first
    return "istft" if "stft" in keys["variables"][variable] else None


def _are_free(keys: Keys) -> bool:
    variables = keys.get("variables", {})
    return (
        all(isinstance(x, str) and x in variables for x in _stems(keys).values())
        and not any(_inverse(keys, name) for name in variables)
        and all("equals" in each for each in keys.get("constraints", {}).values())
        and keys.get("solver", {}).keys().isdisjoint({"below", "blocks", "method"})
    )


def _terms(keys: Keys, data: dict[str, str], framing: Keys) -> Keys:
    stems, terms = _stems(keys), {}
    for brush, name in data.items():
        subject = (
            {"of": stems[brush], "minus": "input"} if brush in stems else {"of": [*stems.values()]}
        )
        prior = {"half_squared_l2": {"weights": name}}
        terms[name] = subject | {"through": ["stft"], "prior": prior, "weight": _WEIGHT}
        terms[name] |= {"stft": framing} if framing else {}
    # Steps that were given leave no room for another term.
    has_step = "dual_step" in keys.get("solver", {})
    return {"terms": terms} | ({"solver": {"dual_step": None}} if has_step else {})


def _corrections(keys: Keys, data: dict[str, str], framing: Keys) -> Keys:
    def part(mask: str, sound: str) -> str:
        more = "".join(f", {key}={value}" for key, value in framing.items())
        return f"istft({mask} * stft({sound}{more}){more})"

    estimates: Keys = {"all_painted": {"sum": {"of": list(data.values())}}}
    outputs = dict(_outputs(keys))
    for stem, given in _stems(keys).items():
        if given != "remainder":
            own, sound = _name("unpainted", stem), _as_sound(keys, given)
            estimates[own] = sound if isinstance(sound, dict) else {"sum": {"of": [sound]}}
            outputs[stem] = f"{own} - {part('all_painted', own)}"
            if stem in data:
                outputs[stem] += f" + {part(data[stem], 'input')}"
    return {"estimates": estimates, "outputs": outputs}
