"""Drum kits put together from recorded, soundfont and synthesised hits, and played."""

import re
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from recipes.material import drum_synthesis as synthesis
from recipes.material import effects
from recipes.material.effects import RATE, amplitude, between
from recipes.material.soundfonts import DRUM_BANK, Soundfonts
from recipes.material.sources import Note, Part, split_of

Layers = list[np.ndarray]  # one instrument, from its softest hit to its hardest

# For each piece: its keys in General MIDI, the names of its recordings, and its level in dB.
_PIECES = {
    "kick": ([35, 36], "bd|kdrum|kick|drum-bass", 0),
    "snare": ([38, 40], "-sd|snare(?!rest)|-sn-", 0),
    "rim": ([37], "snarerest|808-cl|snap|sidestick", -6),
    "clap": ([39], "808-cp|snap|clap", -3),
    "tom": ([41, 43, 45, 47, 48, 50], "tom|808-.t", -2),
    "closed": ([42, 44], "closed|pedal|808-ch|-hat-", -11),
    "open": ([46], "open|808-oh", -11),
    "ride": ([51, 53, 59], "ride|cymbal-soft", -12),
    "crash": ([49, 52, 55, 57], "crash|china|splash|808-cy|cymbal-hard|elec-cymbal", -8),
    "shaker": ([54, 69, 70, 82], "hat-cab|shaker", -11),
    "hand": ([56, *range(60, 67), 75, 76, 77, 85], "tabla|808-.c\\d|cowbell|-cb|hand-", -5),
    "large": ([86, 87], "tom4|tom-lo|bd-boom|doom|bobobo-bass|-large-", 0),
}
_PIECE_OF = {key: piece for piece, (keys, _, _) in _PIECES.items() for key in keys}
_LAYERED = r"^((muldjord|gogodze|franken|hand|world|vcsl).*)-\d+$"  # the number counts the layers
_TD11_TO_GM = {22: 42, 26: 46, 58: 43}
_SYNTHESISED: dict[str, Callable[[Generator], np.ndarray]] = {
    "kick": lambda rng: synthesis.membrane(rng, 42, 95, 0.07),
    "snare": synthesis.snare,
    "rim": lambda rng: synthesis.membrane(rng, 350, 900, 0.015),
    "clap": synthesis.clap,
    "tom": lambda rng: synthesis.membrane(rng, 75, 190, 0.17),
    "closed": lambda rng: synthesis.cymbal(rng, 0.025),
    "open": lambda rng: synthesis.cymbal(rng, 0.2),
    "ride": lambda rng: synthesis.cymbal(rng, 0.7),
    "crash": lambda rng: synthesis.cymbal(rng, 0.7),
    "shaker": synthesis.shaker,
    "hand": lambda rng: synthesis.membrane(rng, 70, 500, rng.choice([0.06, 0.06, 0.25])),
    "large": lambda rng: synthesis.membrane(rng, 40, 110, 0.25),
}


class Kits:
    def __init__(self, hits: dict[str, np.ndarray], fonts: Soundfonts, split: str) -> None:
        self.recorded: dict[str, list[Layers]] = {}
        for piece, (_, pattern, _) in _PIECES.items():
            named: dict[str, Layers] = {}
            for name in sorted(hits, key=lambda name: (len(name), name)):
                if re.search(pattern, name):
                    instrument = re.sub(_LAYERED, r"\1", name)
                    named.setdefault(instrument, []).append(_trimmed(hits[name]))
            self.recorded[piece] = list(named.values())
        self.sampled = _soundfont_hits(fonts, split)

    def instrument(self, rng: Generator, piece: str, electronic: bool) -> Layers:
        """One piece from any source, retuned, equalised and damped."""
        lot = rng.random()
        choices = self.recorded[piece] if lot < 0.7 else self.sampled[piece]
        if lot < 0.7 and not electronic and rng.random() < 0.6:
            choices = [layers for layers in choices if len(layers) > 1] or choices
        if lot < (0.4 if electronic else 0.13) or not choices:
            make = synthesis.kick if electronic and piece == "kick" else _SYNTHESISED[piece]
            layers = [make(rng)]
        else:
            layers = choices[rng.integers(len(choices))]
        speed, seed = 2 ** rng.normal(0, 0.2), rng.integers(2**32)
        damping = between(rng, 2, 25) if rng.random() < 0.3 else 0.0
        drive = between(rng, 1, 5) if rng.random() < 0.3 else 0.1
        out = []
        for hit in layers:
            hit = effects.equalized(np.random.default_rng(seed), effects.transposed(hit, speed), 5)
            t = np.arange(hit.size, dtype=np.float32) / RATE
            hit *= np.exp(-np.minimum(damping * t, 20)) * np.minimum(1, (t[-1] - t) / (0.2 * t[-1]))
            out.append(effects.saturated(hit / (np.abs(hit).max() + 1e-9), drive))
        return out

    def drum_set(self, rng: Generator, part: Part, samples: int, electronic: bool) -> np.ndarray:
        notes = [n._replace(key=_TD11_TO_GM.get(n.key, n.key)) for n in part.notes]
        if rng.random() < 0.4:  # an even player, or triggered samples
            notes = [n._replace(velocity=min(127, 25 + n.velocity)) for n in notes]
        pieces = {key: _PIECE_OF.get(key, "hand") for key in sorted({n.key for n in notes})}
        return self._play(rng, part._replace(notes=notes), pieces, samples, electronic)

    def percussion(self, rng: Generator, part: Part, samples: int) -> np.ndarray:
        """Hand percussion, or the large drums of film music."""
        family = ["hand", "hand", "shaker", "clap", "rim"]
        if rng.random() < 0.4:
            family = ["large", "large", "large", "tom", "tom", "snare", "rim"]
        pieces = {key: str(rng.choice(family)) for key in sorted({n.key for n in part.notes})}
        return self._play(rng, part, pieces, samples, electronic=False)

    def lone_drum(self, rng: Generator, part: Part, samples: int) -> np.ndarray:
        """The strokes of a drum or two that may ring on one pitch, as a bass note does."""
        pieces = {key: str(rng.choice(["large", "large", "tom", "hand"])) for key in (0, 1)}
        kit = {
            key: [synthesis.frame_drum(rng)]
            if rng.random() < 0.4
            else self.instrument(rng, piece, electronic=False)
            for key, piece in pieces.items()
        }
        return self._strike(rng, part, pieces, kit, samples, electronic=False)

    def _play(
        self, rng: Generator, part: Part, pieces: dict[int, str], samples: int, electronic: bool
    ) -> np.ndarray:
        kit = {key: self.instrument(rng, piece, electronic) for key, piece in pieces.items()}
        return self._strike(rng, part, pieces, kit, samples, electronic)

    def _strike(
        self,
        rng: Generator,
        part: Part,
        pieces: dict[int, str],
        kit: dict[int, Layers],
        samples: int,
        electronic: bool,
    ) -> np.ndarray:
        levels = {piece: level + rng.normal(0, 4) for piece, (_, _, level) in _PIECES.items()}
        out, beat = np.zeros(samples, np.float32), 60 * RATE / part.tempo
        following: dict[str, int] = {}
        for note in reversed(part.notes):
            start, piece, layers = round(note.start * beat), pieces[note.key], kit[note.key]
            if start >= samples - 1:
                continue
            force = note.velocity / 128
            hit = layers[int(np.clip(force + rng.normal(0, 0.15), 0, 0.99) * len(layers))]
            if not electronic:  # no two strokes are alike
                hit = effects.transposed(hit, 1 + rng.normal(0, 0.008))
            group = "hat" if piece in ("closed", "open") else str(note.key)
            if group in following and piece not in ("ride", "crash"):  # the next stroke stops it
                left = following[group] - start + 400
                hit = hit[:left] * np.minimum(1, (left - np.arange(min(left, hit.size))) / 400)
            following[group] = start
            hit = hit[: samples - start]
            out[start : start + hit.size] += hit * (amplitude(levels[piece]) * force**1.6)
        return out


def _trimmed(hit: np.ndarray) -> np.ndarray:
    size = np.abs(hit) / np.abs(hit).max()
    first, last = np.flatnonzero(size > 0.02)[0], np.flatnonzero(size > 1e-3)[-1]
    return hit[max(0, first - 40) : max(last, first + 500)][: 3 * RATE]


def _soundfont_hits(fonts: Soundfonts, split: str) -> dict[str, list[Layers]]:
    """The hits of the soundfonts' kits, and their taikos, toms and timpani."""
    voices = [
        (DRUM_BANK, kit, key, piece)
        for kit in (0, 8, 16, 24, 25, 32, 40)
        for key, piece in _PIECE_OF.items()
    ]
    voices += [(DRUM_BANK, 48, 36, "large"), (DRUM_BANK, 48, 38, "snare")]
    voices += [(DRUM_BANK, 48, 57, "crash"), (8, 116, 55, "large"), (8, 116, 62, "large")]
    voices += [(0, 116, key, "large") for key in range(43, 68, 4)]
    voices += [(0, 117, key, "tom") for key in range(48, 68, 6)]
    voices += [(0, 47, key, "large") for key in (38, 45)]
    voices += [(DRUM_BANK, 56, key, "snare") for key in (50, 52)]  # a marching band
    voices += [(DRUM_BANK, 59, key, "large") for key in (36, 60)]
    hits: dict[str, list[Layers]] = {piece: [] for piece in _PIECES}
    for font in range(len(fonts.fonts)):
        for bank, program, key, piece in voices:
            # Kits share samples, so a key is kept out in all the kits of both fonts.
            if split_of(f"key {key}") != split and piece not in ("kick", "snare"):
                continue
            if (split == "validation") != (program == 16) and piece in ("kick", "snare"):
                continue
            if fonts.has(font, bank, program):
                samples = RATE * (3 if piece in ("ride", "crash", "large") else 1)
                parts = [Part([Note(0, 3, key, force)], 60, program) for force in (70, 120)]
                layers = [fonts.play(part, samples, font, bank) for part in parts]
                if min(np.abs(hit).max() for hit in layers) > 2e-3:
                    hits[piece].append([_trimmed(hit) for hit in layers])
    return hits
