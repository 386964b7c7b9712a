"""The size of a frame from its first bytes, in the formats that are only a run of frames.

Each function gives 0 for bytes that begin no frame of its format.
"""

from functools import lru_cache

# Kilobits per second by (is MPEG-1, layer), for the bit rate codes 1 to 14.
_LOW_RATES = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_BIT_RATES = {
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 2): _LOW_RATES,
    (False, 3): _LOW_RATES,
}
_AC3_RATES = (*_BIT_RATES[True, 3], 384, 448, 512, 576, 640)


@lru_cache(maxsize=1024)
def mpeg_size(header: bytes) -> int:
    """MPEG audio of layer II or III. Three bytes tell."""
    if len(header) < 3 or header[0] != 0xFF or header[1] < 0xE0:
        return 0
    version, layer = header[1] >> 3 & 3, 4 - (header[1] >> 1 & 3)
    bit_code, rate_code, padding = header[2] >> 4, header[2] >> 2 & 3, header[2] >> 1 & 1
    if version == 1 or layer not in (2, 3) or bit_code in (0, 15) or rate_code == 3:
        return 0
    rate = (44100, 48000, 32000)[rate_code] // {3: 1, 2: 2, 0: 4}[version]
    samples = 576 if layer == 3 and version != 3 else 1152
    return samples * 125 * _BIT_RATES[version == 3, layer][bit_code - 1] // rate + padding


def aac_size(header: bytes) -> int:
    """AAC in ADTS or LOAS frames. Six bytes tell."""
    if len(header) < 6:
        return 0
    if header[0] == 0x56 and header[1] >= 0xE0:
        return 3 + (int.from_bytes(header[1:3], "big") & 0x1FFF)
    if header[0] != 0xFF or header[1] & 0xF6 != 0xF0 or header[2] >> 2 & 15 > 12:
        return 0
    size = int.from_bytes(header[3:6], "big") >> 5 & 0x1FFF
    return size if size >= 7 else 0


def ac3_size(header: bytes) -> int:
    """AC-3 and E-AC-3. Six bytes tell."""
    if len(header) < 6 or header[:2] != b"\x0b\x77" or header[5] >> 3 > 16:
        return 0
    if header[5] >> 3 > 10:
        return 2 + 2 * (int.from_bytes(header[2:4], "big") & 0x7FF)
    rate_code, (bit_code, padding) = header[4] >> 6, divmod(header[4] & 63, 2)
    if rate_code == 3 or bit_code >= len(_AC3_RATES):
        return 0
    words = _AC3_RATES[bit_code] * 96000 // (48000, 44100, 32000)[rate_code]
    return 2 * (words + padding * (rate_code == 1))
