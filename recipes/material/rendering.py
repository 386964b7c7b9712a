"""Fill the banks: the recordings as they are, and short stems played from scores."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.random import Generator

from recipes.material import effects, instruments, scores, sources
from recipes.material.bank import Stem, write_bank
from recipes.material.effects import RATE, between
from recipes.material.kits import Kits
from recipes.material.soundfonts import Soundfonts
from recipes.material.sources import Part

SAMPLES = 7 * RATE
COUNTS = {
    "kit": 1200,
    "percussion": 360,
    "bass line": 800,
    "chords": 1200,
    "melody": 400,
    "lone drum": 400,
    "lone note": 400,
    "lone chord": 300,
}
_KINDS = {"beats": "drums", "riffs": "other"}  # of the folders that are not named after theirs

# General MIDI programs. Guitars and keyboards come several times, as they do in songs.
_BASSES = [32, 32, 32, 33, 33, 34, 35, 36, 37, 38, 39, 42, 43, 45, 58, 0]
_GUITARS = [24, 25, 25, 25, 26, 27, 27, 28, 29, 30, 105]
_KEYBOARDS = [0, 0, 0, 1, 2, 3, 4, 4, 5, 7, 12, 16, 17, 18, 48, 48, 49, 45, 61]
_SAMPLED_BASSES = ["bass", "upright"]
_SAMPLED_GUITARS = ["guitar", "acoustic", "acoustic", "archtop", "distorted"]
_PITCHED = [program for program in range(112) if program not in (47, 55)]


def render(recordings: Path, folder: Path) -> None:
    """Write each split that `folder` does not hold yet."""
    fonts = None
    for seed, (split, share) in enumerate([("validation", 0.08), ("training", 1.0)]):
        if not (folder / f"{split}.json").exists():
            fonts = fonts or Soundfonts()
            studio = Studio(recordings, fonts, split, np.random.default_rng(seed))
            write_bank(folder, split, studio.stems(share))


class Studio:
    def __init__(self, recordings: Path, fonts: Soundfonts, split: str, rng: Generator) -> None:
        self.recordings, self.fonts, self.split, self.rng = recordings, fonts, split, rng
        hits, kits, notes, guitars = (
            sources.recordings(recordings / name, split)
            for name in ("hits", "kits", "notes", "guitars")
        )
        self.kits, self.notes = Kits(hits | kits, fonts, split), notes | guitars
        sampled = {name.split("-")[0] for name in self.notes}
        self.guitars = [name for name in _SAMPLED_GUITARS if name in sampled]
        self.basses = [name for name in _SAMPLED_BASSES if name in sampled]
        self.grooves = sources.grooves(recordings / "grooves.zip", split)
        parts = sources.game_music(split)
        self.game = {
            "kit": [p for p in parts if p.program < 0],
            "bass line": [p for p in parts if 32 <= p.program < 40],
            "other": [p for p in parts if p.program in _PITCHED and not 32 <= p.program < 40],
        }

    def stems(self, share: float) -> Iterator[Stem]:
        for folder in ("drums", "voice", "other", "bass", *_KINDS):
            for name, audio in sources.recordings(self.recordings / folder, self.split).items():
                yield Stem(_KINDS.get(folder, folder), audio, sources.beat_in_name(name))
        if shouts := sources.recordings(self.recordings / "shouts", self.split):
            yield Stem("voice", np.concatenate(list(shouts.values())))
        for song in sources.songs(self.recordings / "songs", self.split):
            yield Stem("song", song.ravel())
        for kind, count in COUNTS.items():
            print(f"{self.split}: {round(count * share)} stems of {kind}", flush=True)
            for _ in range(round(count * share)):
                drums = kind in ("kit", "percussion", "lone drum")
                part, audio = self._drums(kind) if drums else self._pitched(kind)
                yield Stem(kind, audio, 60 * RATE / part.tempo)

    def _excerpt(self, parts: list[Part]) -> Part:
        return scores.excerpt(self.rng, parts[self.rng.integers(len(parts))])

    def _drums(self, kind: str) -> tuple[Part, np.ndarray]:
        rng, lot = self.rng, self.rng.random()
        if kind == "percussion":
            part = scores.ensemble(rng, int(rng.integers(1, 5)))
            audio = self.kits.percussion(rng, part, SAMPLES)
        elif kind == "lone drum":
            part = scores.strokes(rng, [0, 0, 0, 1][: rng.choice([1, 4])])
            audio = self.kits.lone_drum(rng, part, SAMPLES)
        elif lot < 0.3:
            part = scores.machine_beat(rng)
            audio = self.kits.drum_set(rng, part, SAMPLES, electronic=rng.random() < 0.7)
        else:
            part = self._excerpt(self.game["kit"] if lot < 0.42 else self.grooves)
            audio = self.kits.drum_set(rng, part, SAMPLES, electronic=rng.random() < 0.1)
        return part, audio

    def _pitched(self, kind: str) -> tuple[Part, np.ndarray]:
        rng = self.rng
        bass = kind == "bass line" or (kind == "lone note" and rng.random() < 0.5)
        guitar = not bass and rng.random() < (0.5 if kind == "chords" else 0.25)
        if kind == "lone note":
            lowest = rng.integers(28, 44) if bass else rng.integers(40, 80)
            part = scores.strokes(rng, [lowest + step for step in rng.choice([0, 0, 3, 5, 7], 2)])
        elif kind == "lone chord":
            part = scores.held(rng)
        elif rng.random() < 0.25:
            part = self._excerpt(self.game[kind if bass else "other"])
        elif kind == "chords":
            part = scores.chords(rng, strummed=guitar)
        else:
            part = scores.bass_line(rng) if bass else scores.melody(rng)
        if kind == "lone note" and rng.random() < 0.3:
            audio = instruments.play(rng, part, instruments.muted(rng), SAMPLES)
        elif kind == "lone chord" and rng.random() < 0.7:
            audio = instruments.play(rng, part, instruments.pure(rng), SAMPLES)
        else:
            audio = self._perform(part, bass, guitar)
        if guitar and rng.random() < 0.4:
            audio = effects.amplified(rng, audio)
        elif rng.random() < 0.25:
            audio = effects.saturated(audio, between(rng, 1, 6))
        if bass and rng.random() < 0.4:
            audio = effects.filtered(audio, "low", between(rng, 200, 2500))
        if not bass and rng.random() < 0.2:
            audio = effects.chorused(rng, audio)
        if not bass and rng.random() < 0.15:
            audio = effects.echoed(rng, audio, round(rng.choice([30, 45]) * RATE / part.tempo))
        return part, effects.compressed(rng, audio) if rng.random() < 0.4 else audio

    def _perform(self, part: Part, bass: bool, guitar: bool) -> np.ndarray:
        rng, lot = self.rng, self.rng.random()
        if lot < (0.27 if bass else 0.45) and (bass or guitar) and self.notes:
            name = str(rng.choice(self.basses if bass else self.guitars))
            voice = instruments.sampler(rng, self.notes, name)
        elif lot < (0.6 if guitar else 0.37 if bass else 0.03):
            voice = instruments.plucked(rng, bass=bass)
        elif lot < (0.6 if bass else 0.27) and not guitar:
            voice = instruments.synthesiser(rng, bass=bass)
        else:
            keyboards = _KEYBOARDS if rng.random() < 0.5 else _PITCHED
            family = _BASSES if bass else _GUITARS if guitar else keyboards
            ours = [p for p in family if _split_of_program(p) == self.split]
            program, font = int(rng.choice(ours)), int(rng.integers(len(self.fonts.fonts)))
            return self.fonts.play(part._replace(program=program), SAMPLES, font)
        return instruments.play(rng, part, voice, SAMPLES)


def _split_of_program(program: int) -> str:
    """The fonts share samples, so a program is kept out in both."""
    kept_out = program in (5, 17, 26, 35, 39, 105) or (program > 50 and program % 8 == 2)
    return "validation" if kept_out else "training"
