"""What a WAV's format chunk says about its samples, and what only the samples can tell."""

import struct
from typing import Literal, NamedTuple

import numpy as np

from proxsep.audio.containers import AMBISONIC_GUID
from proxsep.audio.metadata import Metadata, speakers_in
from proxsep.audio.pcm import ENCODINGS, Pcm

EXTENSIBLE = 0xFFFE


class WavFormat(NamedTuple):
    """`pcm` has all the bits of a sample, of which the header calls `spare` unused."""

    pcm: Pcm
    spare: int
    is_extensible: bool
    places: Metadata  # of the channels

    @property
    def claim(self) -> str:
        return f"{self.pcm.bits - self.spare} bits in {self.pcm.bits // 8} bytes"


def wav_format(content: bytes, order: Literal["little", "big"] = "little") -> WavFormat | None:
    """From the content of a format chunk, unless its samples are no plain integers or floats."""
    if len(content) < 16:
        return None
    sign = "<" if order == "little" else ">"
    tag, channels, rate, second, frame, bits = struct.unpack_from(f"{sign}HHIIHH", content)
    valid, places = bits, Metadata()
    if is_extensible := tag == EXTENSIBLE and len(content) >= 40:
        valid, mask, tag = struct.unpack_from(f"{sign}HII", content, 18)
        ambisonic = content[28:40] == AMBISONIC_GUID
        places = Metadata(speakers=speakers_in(mask)[:channels], ambisonic=ambisonic)
    if not (channels and rate and bits):
        return None
    size, room = -(-bits // 8), frame / channels
    # The size of a frame can be a slip of the writer, so the bytes in a second must bear it out.
    if tag == 1 and 1 < size < room and room in (3, 4) and second == rate * frame:
        size = int(room)
    names = [name for name, layout in ENCODINGS.items() if layout == (tag, size)]
    if not names:
        return None
    encoding = names[0] if order == "little" else names[0].replace("le", "be")
    spare = 8 * size - min(valid or bits, bits) if tag == 1 and size > 1 else 0
    return WavFormat(Pcm(encoding, rate, channels), spare, is_extensible, places)


class Alignment:
    """Finds out where samples lie in bytes that have room for more.

    By the standard they lie at the top, above zeros. ALSA puts them at the bottom, under their sign
    or under zeros. Until the samples rule one out, a plain header is taken to mean ALSA's way,
    because the standard asks for an extensible one here.
    """

    def __init__(self, stated: WavFormat) -> None:
        self._stated = stated
        # Less than a byte to spare is only ever left at the bottom.
        self._may_be_low, self._may_be_high = stated.spare >= 8, True
        self._is_float = False

    @property
    def is_settled(self) -> bool:
        """Whether further samples can change nothing."""
        return not self._may_be_low

    @property
    def is_sound(self) -> bool:
        """False for samples that fit neither way, so that the header is wrong about them."""
        fits = (self._may_be_low or self._may_be_high) and not self._is_float
        return fits or self._stated.is_extensible

    @property
    def pcm(self) -> Pcm:
        is_low = self._may_be_low and not (self._may_be_high and self._stated.is_extensible)
        return self._stated.pcm._replace(padding=self._stated.spare if is_low else 0)

    def see(self, data: bytes) -> None:
        """Take these whole frames into account."""
        if self.is_settled or not data:
            return
        pcm, spare = self._stated.pcm, self._stated.spare
        words = pcm.words(data)
        top = words >> 32 - spare
        self._may_be_low = bool(np.all((top == 0) | (top == words << spare >> 31)))
        self._may_be_high &= not np.any(words << pcm.bits - spare)
        # Cool Edit gives floats this header. Read as floats, most negative integers are huge.
        floats = words.view(np.float32)
        self._is_float = bool(-1e3 < floats.min() < -1e-6 and 1e-6 < floats.max() < 1e3)
