"""Examples to fit on, cut from a folder of songs."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.signal

from proxsep.audio.reading import open_audio
from proxsep.errors import AudioError, UsageError, suggest
from proxsep.evaluation.songs import Song
from proxsep.evaluation.trials import Conditions

Example = tuple[np.ndarray, dict[str, np.ndarray]]
Batch = tuple[list[np.ndarray], dict[str, list[np.ndarray]]]

_KEPT_ONE_IN, _MOST_KEPT = 4, 10
_VALIDATION_SECONDS = 20.0
_TRIES = 20  # to find an excerpt with sound


def keep_aside(songs: Sequence[Song], names: Collection[str]) -> tuple[list[Song], list[Song]]:
    """The songs to train on, and those to validate on. A single song has to serve as both.

    Without `names`, one in four is kept aside, evenly spread over the list.
    """
    known = [song.name for song in songs]
    for name in set(names) - set(known):
        raise UsageError(f"there is no song '{name}' to validate on. {suggest(name, known)}")
    if not names:
        count = min(max(1, len(songs) // _KEPT_ONE_IN), _MOST_KEPT)
        names = [known[(2 * index + 1) * len(known) // (2 * count)] for index in range(count)]
    kept = [song for song in songs if song.name in names]
    if len(kept) == len(songs) > 1:
        raise UsageError("every song is kept aside for validation, so none is left to train on.")
    return [song for song in songs if song not in kept] or kept, kept


class Examples:
    """Reads excerpts from disk as they are needed, all at the songs' most common sample rate.

    The input is the sum of a song's stems, and the truths are those named like one of `outputs`.
    """

    def __init__(
        self, songs: Sequence[Song], outputs: Sequence[str], conditions: Conditions
    ) -> None:
        self.outputs, self.conditions = outputs, conditions
        start, duration = conditions.start, conditions.duration
        readers = {s: open_audio(s.files[0], start=start, duration=duration) for s in songs}
        self.seconds = {song: reader.samples / reader.rate for song, reader in readers.items()}
        self.rate = Counter(reader.rate for reader in readers.values()).most_common(1)[0][0]
        self.resampled = [song for song, reader in readers.items() if reader.rate != self.rate]
        for song in songs:  # so that a faulty song is met before the work, not in the midst of it
            self._excerpt(song, 0.0, min(0.1, self.seconds[song]))

    def middle(self, song: Song) -> Batch:
        seconds = min(_VALIDATION_SECONDS, self.seconds[song])
        example = self._excerpt(song, (self.seconds[song] - seconds) / 2, seconds)
        if not example[0].any():
            raise AudioError(f"'{song.name}' is silent, so it cannot validate. Choose another.")
        return _batch([example])

    def batches(
        self, songs: Sequence[Song], first: int, *, size: int, seconds: float, seed: int
    ) -> Iterator[Batch]:
        """Random excerpts of the songs in turn. Batch n is the same whatever came before it."""
        seconds = min(seconds, max(self.seconds[song] for song in songs))
        for step in itertools.count(first):
            numbers = range(step * size, (step + 1) * size)
            yield _batch([self._draw(songs, number, seconds, seed) for number in numbers])

    def _draw(self, songs: Sequence[Song], number: int, seconds: float, seed: int) -> Example:
        lap, place = divmod(number, len(songs))
        song = songs[np.random.default_rng([seed, 0, lap]).permutation(len(songs))[place]]
        latest = max(0.0, self.seconds[song] - seconds)
        for start in np.random.default_rng([seed, 1, number]).uniform(0, latest, _TRIES):
            example = self._excerpt(song, start, seconds)
            if example[0].any():
                break
        return example

    def _excerpt(self, song: Song, start: float, seconds: float) -> Example:
        """A short song is padded with silence, since each new length would be compiled anew."""
        duration = min(seconds, self.seconds[song] - start)
        part = replace(self.conditions, start=self.conditions.start + start, duration=duration)
        stems, rate = part.load(song)
        if stems.keys().isdisjoint(self.outputs):
            raise UsageError(
                f"'{song.name}' has the stems {' and '.join(stems)}, and the spec has no output of "
                f"such a name, only {', '.join(self.outputs)}."
            )
        samples = math.ceil(seconds * self.rate - 0.5)
        for name, stem in stems.items():
            stem = scipy.signal.resample_poly(stem, self.rate, rate, axis=1)[:, :samples]
            stems[name] = np.pad(stem, [(0, 0), (0, samples - stem.shape[1])])
        truths = {name: stem for name, stem in stems.items() if name in self.outputs}
        return np.sum(list(stems.values()), axis=0), truths


def _batch(examples: Sequence[Example]) -> Batch:
    inputs, truths = zip(*examples, strict=True)
    return list(inputs), {name: [truth[name] for truth in truths] for name in truths[0]}
