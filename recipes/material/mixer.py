"""Mix stems into short songs whose drums are known."""

import numpy as np
import scipy.fft
from numpy.random import Generator

from recipes.material import effects, stereo
from recipes.material.bank import Bank, Stem
from recipes.material.effects import RATE, amplitude, between, rms

_LEAD_IN = 4096  # samples that are cut off, since the filters wrap around there
_RESPONSES = 160

# For each kind of stem: how often it plays, its level in dB, and how often it is in a room.
_BAND = [
    ("bass line", 0.78, 0, 0.1),
    ("bass", 0.08, -1, 0.1),
    ("chords", 0.7, -3, 0.6),
    ("chords", 0.3, -5, 0.6),
    ("melody", 0.25, -5, 0.6),
    ("other", 0.5, -2, 0.6),
    ("voice", 0.5, -1, 0.6),
]
_DRUMS = {"kit": 0.63, "drums": 0.27, "percussion": 0.1}
_DRUMS_ALONE = [0.3, 0.2, 0.5]  # a hand drum that rings is the hardest to tell from a note
_SONGS = {"song": (2, [-3, -2, 0]), "guess": (1, [0, 0])}  # channels, and levels in dB, drums first
_REMIXES = 0.08
# Shares of the examples. `_OTHERS` come from recipes/learned/teacher.py.
_OTHERS = {"guess": 0.08, "backing": 0.08}
_LONE = {"lone drum": 0.08, "lone note": 0.07, "lone chord": 0.13}


class Mixer:
    """Stems with a known beat are played in time with each other, so that notes fall on hits.

    The stems are darker than a real band. So the music gets up to 20 dB more treble, and its
    chords are often overdriven; a separator would otherwise learn that all treble is drums.
    `lone` multiplies the usual share of lone drums and notes.
    """

    def __init__(self, bank: Bank, samples: int, lone: float = 1) -> None:
        self.bank, self.samples = bank, samples
        shares = _OTHERS | {kind: lone * share for kind, share in _LONE.items()}
        self.shares = {kind: share for kind, share in shares.items() if kind in bank.stems}
        self.size = scipy.fft.next_fast_len(samples + _LEAD_IN, real=True)
        rng = np.random.default_rng(0)
        self.dry, self.wet = (
            [effects.response(rng, self.size, decibels=3.5, wet=wet) for _ in range(_RESPONSES)]
            for wet in (0, 1)
        )
        octaves = np.log2(1 + scipy.fft.rfftfreq(self.size, 1 / RATE))
        shelf = np.interp(octaves, np.log2([500, 4000, 7000, 16000]), [0, 1, 1, 0.5])
        self.shelves = (10 ** (np.arange(21)[:, None] * shelf / 20)).astype(np.float32)
        self.odds = {}  # a long recording is drawn more often, though not in proportion
        for kind, stems in bank.stems.items():
            odds = np.array([stem.audio.size for stem in stems]) ** 0.7
            self.odds[kind] = odds / odds.sum()

    def draw(
        self,
        rng: Generator,
        only: str | None = None,
        solo: float = 0.08,
        channels: int = 1,
        kind: str | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """`(harmonic, percussive)`, whose sum has unit RMS. `only` silences the other one.

        `solo` is the chance that the music is a single instrument. In stereo, each stem is shaped
        (2, samples). A `kind` of stem replaces the band, or with drums alone their first stem.
        """
        odds = _DRUMS_ALONE if only == "percussive" else list(_DRUMS.values())
        lead = str(rng.choice(list(_DRUMS), p=odds))
        first = self._stem(rng, kind if kind and only == "percussive" else lead)
        beat = (first.beat or 60 * RATE / between(rng, 80, 160)) / 2 ** rng.normal(0, 0.12)
        grid = (beat, rng.uniform(0, 2))
        drums = music = np.zeros((channels, self.samples), np.float32)
        if only != "harmonic":
            parts = [(first, 0.0, 0.85 if lead == "percussion" else 0.65)]
            if rng.random() < 0.25:
                extra = self._stem(rng, str(rng.choice(list(_DRUMS))), beat)
                parts.append((extra, rng.uniform(-14, -2), 0.6))
            drums = self._bus(rng, parts, grid, channels)
            if rng.random() < 0.5:
                drums = effects.compressed(rng, drums)
            if rng.random() < 0.25:
                drums = effects.saturated(drums, between(rng, 1, 4))
            drums *= amplitude(np.clip(rng.normal(-4, 5), -18, 9)) / rms(drums)
        if only != "percussive":
            playing = [row for row in _BAND if rng.random() < row[1]]
            if not playing or rng.random() < solo:
                playing = [_BAND[rng.integers(len(_BAND))]]
            parts = [
                (self._stem(rng, name, beat), level + rng.normal(0, 4), wet)
                for name, _, level, wet in ([(kind, 1, 0, 0.3)] if kind else playing)
            ]
            music = self._bus(rng, parts, grid, channels, treble=int(rng.integers(21)))
            music /= rms(music)
        return self._master(rng, music, drums)

    def remix(
        self, rng: Generator, channels: int = 1, kind: str = "song"
    ) -> tuple[np.ndarray, np.ndarray]:
        """A stretch of a real song, with its stems lined up, at another speed and balance."""
        recorded, levels = _SONGS[kind]
        song = self._stem(rng, kind).audio.reshape(len(levels), recorded, -1)
        speed = 2 ** rng.normal(0, 0.15)
        starts = rng.integers(max(1, song.shape[-1] - round(self.size * speed)), size=4)
        # Of a few stretches, the one in which the quieter of drums and instruments is loudest.
        start = max(
            starts, key=lambda n: song[[0, -1], 0, n : n + self.size : 50].std(axis=1).min()
        )
        sides = rng.permutation(recorded)[:channels]
        clips = np.array(
            [
                [effects.played(stem[c], float(start), speed, self.size) for c in sides]
                for stem in song
            ]
        )
        clips[..., :2048] *= np.linspace(0, 1, 2048, dtype=np.float32)
        spectra = scipy.fft.rfft(clips)
        for spectrum, level in zip(spectra, rng.normal(levels, 4), strict=True):
            spectrum *= self.dry[rng.integers(_RESPONSES)] * amplitude(level)
        stems = scipy.fft.irfft(spectra, self.size)[..., _LEAD_IN : _LEAD_IN + self.samples]
        return self._master(rng, stems[1:].sum(axis=0), stems[0])

    def alone(self, rng: Generator, kind: str, channels: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The strokes of a lone drum, note or chord, often over the rumble of a room."""
        only = "percussive" if kind == "lone drum" else "harmonic"
        music, drums = self.draw(rng, only, 0, channels, kind)
        if kind == "lone chord" and rng.random() < 0.6:  # inharmonic tones appear between its own
            music = effects.saturated(music, between(rng, 0.5, 3))
            music /= rms(music)
        rumble = effects.filtered(effects.noise(rng, music.size), "low", between(rng, 40, 2000), 1)
        level = amplitude(rng.uniform(-60, -20)) * (rng.random() < 0.6)
        return music + rumble.reshape(music.shape) * (level / rms(rumble)), drums

    def example(
        self, rng: Generator, solos: float = 0, channels: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """A draw or a remix. A tenth are music without drums, or drums alone.

        A further share, `solos`, is one pitched instrument with no drums. Lone drums and notes, and
        a teacher's guesses, are drawn too if the bank has them.
        """
        shares = self.shares
        kind = str(rng.choice([*shares, ""], p=[*shares.values(), 1 - sum(shares.values())]))
        if kind == "guess" and channels == 1:
            return self.remix(rng, channels, kind)
        if kind in ("guess", "backing"):
            return self.draw(rng, None, 0, channels, "backing")
        if kind:
            return self.alone(rng, kind, channels)
        if "song" in self.bank.stems and rng.random() < _REMIXES:
            return self.remix(rng, channels)
        kinds = [(None, 0.08), ("harmonic", 0.08), ("percussive", 0.08), ("harmonic", 1.0)]
        lot = rng.choice(len(kinds), p=[0.9 - solos, 0.06, 0.04, solos])
        return self.draw(rng, *kinds[lot], channels)

    def batch(self, rng: Generator, count: int, solos: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """`count` examples in mono, stacked."""
        harmonic, percussive = zip(*(self.example(rng, solos) for _ in range(count)), strict=True)
        return np.stack(harmonic), np.stack(percussive)

    def _stem(self, rng: Generator, kind: str, beat: float = 0.0) -> Stem:
        stems = self.bank.stems[kind]
        choices = [stems[index] for index in rng.choice(len(stems), 6, p=self.odds[kind])]
        near = [s for s in choices if not (beat and s.beat) or 0.82 < s.beat / beat < 1.22]
        return (near or choices)[0]

    def _clip(self, rng: Generator, stem: Stem, beat: float, phase: float) -> np.ndarray:
        """A stretch of a stem that starts `phase` beats after a strong one, if it has a beat."""
        speed = 2 ** rng.normal(-0.1 * (stem.kind == "voice"), 0.22)
        if stem.beat:
            speed = stem.beat / beat / 2.0 ** round(np.log2(stem.beat / beat))
        spare = stem.audio.size - self.size * speed
        start = rng.uniform(min(0, spare), max(0, spare))
        if stem.beat:
            pair = 2 * beat * speed
            start = max(0, (start - phase * pair / 2) // pair) * pair + phase * pair / 2
            start += rng.normal(0, 150)
        clip = effects.played(stem.audio, start, speed, self.size)
        if stem.kind in ("voice", "other") and rng.random() < 0.3:
            clip = effects.compressed(rng, clip)
        if stem.kind == "chords" and rng.random() < 0.25:
            clip = effects.amplified(rng, clip)
        return clip

    def _bus(
        self,
        rng: Generator,
        parts: list[tuple[Stem, float, float]],
        grid: tuple[float, float],
        channels: int,
        treble: int = 0,
    ) -> np.ndarray:
        """The sum of stems, each at its level and through an equaliser and perhaps a room."""
        clips = np.stack([self._clip(rng, stem, *grid) for stem, _, _ in parts])
        clips[:, :2048] *= np.linspace(0, 1, 2048, dtype=np.float32)
        total = np.zeros((channels, self.size // 2 + 1), np.complex64)
        for spectrum, clip, (stem, level, wet) in zip(
            scipy.fft.rfft(clips), clips, parts, strict=True
        ):
            is_wet = rng.random() < wet / channels**2  # in stereo, its place may have a room
            spectrum *= (self.wet if is_wet else self.dry)[rng.integers(_RESPONSES)]
            spectrum *= amplitude(level) / (rms(clip) + 100)  # a pause stays quiet
            total += (
                spectrum if channels == 1 else spectrum * stereo.place(rng, stem.kind, self.size)
            )
        total *= self.dry[rng.integers(_RESPONSES)] if rng.random() < 0.3 else 1
        total *= self.shelves[treble]
        return scipy.fft.irfft(total, self.size)[:, _LEAD_IN : _LEAD_IN + self.samples]

    def _master(
        self, rng: Generator, music: np.ndarray, drums: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Ducking, hiss, a limiter and a limited bandwidth. The stems still add up to the song."""
        if rng.random() < 0.1:
            music = music * effects.compression(drums.mean(axis=0), rms(drums), 0.8, 0.002, 0.1)
        if rng.random() < 0.3 and music.any():
            hiss = effects.noise(rng, music.size).reshape(music.shape)
            music = music + hiss * (rms(music) * amplitude(rng.uniform(-70, -38)))
        stems = np.stack([music, drums])
        if rng.random() < 0.3:
            mixture = (music + drums).mean(axis=0)
            knee = rms(mixture) * between(rng, 1.2, 3)
            stems *= effects.compression(mixture, knee, 0.9, 5e-4, between(rng, 0.03, 0.2))
        if rng.random() < 0.3:  # a lossy codec, or a lower sample rate
            top = rng.choice([4000, 4000, 5512, 8000, 8000, 11025, 11025, 15000, 16000, 18000])
            spectra = scipy.fft.rfft(stems, self.size)
            spectra[..., round(top / RATE * self.size) :] = 0
            stems = scipy.fft.irfft(spectra, self.size)[..., : self.samples]
        stems /= rms(stems[0] + stems[1])
        return stems[0].squeeze(), stems[1].squeeze()
