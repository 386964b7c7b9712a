"""The pages of an Ogg file, which show whether it is whole and how many streams it joins."""

import warnings
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

from proxsep.audio.headers import Part, read_at
from proxsep.audio.source import truncated, warn_of_partial_frame
from proxsep.errors import ProxsepWarning


def ogg_links(path: Path, file: BinaryIO, size: int) -> list[Part]:
    """Check the pages of an Ogg file, and list its streams if several follow one another."""
    starts, unfinished = list[int](), set[bytes]()
    position, has_audio = 0, False
    while (page := read_at(file, position, 27 + 255)) and b"OggS".startswith(page[:4]):
        end = position + 27 + (page[26] + sum(page[27 : 27 + page[26]]) if len(page) > 26 else 0)
        if end > size:
            if not has_audio:
                raise truncated(path, "it ends before its first whole page of audio")
            warn_of_partial_frame(path)
            return [Part(*link) for link in pairwise([*starts, position])]
        has_audio |= int.from_bytes(page[6:14], "little", signed=True) > 0
        flags, stream = page[5], page[14:18]
        if flags & 2:
            if not unfinished:
                starts.append(position)
            unfinished.add(stream)
        if flags & 4:
            unfinished.discard(stream)
        position = end
    if unfinished and position < size:
        raise truncated(path, f"its Ogg stream breaks off at byte {position:,}")
    if unfinished:  # Some recorders never write the mark, so this proves nothing.
        warnings.warn(
            f"'{path}' may be truncated: it lacks the mark that ends an Ogg stream. "
            "Check that it is as long as it should be.",
            ProxsepWarning,
            stacklevel=2,
        )
    return [Part(*link) for link in pairwise([*starts, position])] if len(starts) > 1 else []
