"""The output formats, and what each can hold."""

from dataclasses import dataclass

from proxsep.errors import UsageError, suggest

# The depths of each format, its default first.
_DEPTHS: dict[str, tuple[str, ...]] = {
    "wav": ("float", "16", "24", "32"),
    "flac": ("24", "16"),
    "aiff": ("24", "16", "32", "float"),
    "mp3": (),
}
_MOST_CHANNELS = {"wav": 1024, "flac": 8, "aiff": 1024, "mp3": 2}
_MP3_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
# The most bytes of samples that a header can count, with room left for the header itself.
_AIFF_LIMIT = 2**31 - 2**16


@dataclass(frozen=True)
class OutputFormat:
    """A file format (wav, flac, aiff or mp3) and a bit depth ("float", "16", "24" or "32").

    The depth defaults to "float" for WAV and to "24" for FLAC and AIFF. MP3 has none.
    """

    format: str = "wav"
    depth: str | None = None

    def __post_init__(self) -> None:
        name = str(self.format).lower()
        if name not in _DEPTHS:
            raise UsageError(f"'{self.format}' is not an output format. {suggest(name, _DEPTHS)}")
        depths = _DEPTHS[name]
        depth = next(iter(depths), None) if self.depth is None else str(self.depth).lower()
        if depth is not None and depth not in depths:
            advice = f"Choose from: {', '.join(depths)}." if depths else "Leave the depth out."
            raise UsageError(f"{name.upper()} has no bit depth '{depth}'. {advice}")
        object.__setattr__(self, "format", name)
        object.__setattr__(self, "depth", depth)

    @property
    def suffix(self) -> str:
        return f".{self.format}"

    def __str__(self) -> str:
        depth = {None: "", "float": "float "}.get(self.depth, f"{self.depth}-bit ")
        return depth + self.format.upper()

    def clips(self, peak: float) -> bool:
        """Whether a sample of this size is beyond the format. Rounding may take one step off."""
        return self.depth != "float" and peak >= 1 + 2.0 ** (1 - int(self.depth or 16))

    def check(self, rate: int, channels: int, samples: int = 0) -> None:
        """Raise `UsageError` if the format cannot hold such audio."""
        if rate < 1 or channels < 1:
            raise UsageError(f"Rate and channels must be positive, not {rate} and {channels}.")
        if channels > _MOST_CHANNELS[self.format]:
            problem = f"{channels} channels (at most {_MOST_CHANNELS[self.format]})"
        elif (self.format == "mp3" and rate not in _MP3_RATES) or (
            self.format == "flac" and rate > 65535 and (rate % 10 or rate > 655350)
        ):
            problem = f"a sample rate of {rate} Hz"
        elif self.format == "aiff" and _bytes(self, channels, samples) > _AIFF_LIMIT:
            problem = "more than 2 GB of audio"
        else:
            return
        raise UsageError(f"{self.format.upper()} cannot hold {problem}. Write WAV instead.")


def _bytes(format: OutputFormat, channels: int, samples: int) -> int:
    return channels * samples * {"16": 2, "24": 3}.get(format.depth or "", 4)
