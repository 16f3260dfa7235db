"""Finds the UBX, RTCM 3 and NMEA frames in a stream that mixes them with noise, and frames what we send.

Every possible start is tried, and of two sound frames that overlap, the one that ends first wins. So a false header
never delays the frames behind it, whatever length it claims, and the result does not depend on how the bytes are cut.
"""

import re
from functools import reduce
from operator import xor

import numpy as np
from numpy.typing import NDArray

from gbas_core.arrays import Ints
from gbas_formats.navbits.crc import crc24q

UBX, RTCM, NMEA = b"\xb5\xd3$"  # each protocol's first byte
MAX_UBX_PAYLOAD_BYTES = 8192  # RXM-RAWX reaches 8176
MAX_NMEA_BYTES = 1024  # the standard says 82, which makers' own sentences ignore

_TEXT = rb"[ -#%%-)+-~]{0,%d}+" % MAX_NMEA_BYTES  # printable, without "$" and "*"
_SENTENCE = re.compile(rb"\$(" + _TEXT + rb")\*([0-9A-Fa-f]{2})\r?\n")
_SENTENCE_SO_FAR = re.compile(rb"\$" + _TEXT + rb"(\*[0-9A-Fa-f]{0,2}\r?)?\Z")
_LOOKAHEAD = bytes(5)

Span = tuple[int, int]  # end, then start: the order in which frames are taken


def rtcm_frame(payload: bytes) -> bytes:
    data = bytes([RTCM]) + len(payload).to_bytes(2) + payload
    return data + crc24q(data).to_bytes(3)


def nmea_sentence(content: str) -> bytes:
    """`content` is what stands between the "$" and the "*"."""
    return b"$%s*%02X\r\n" % (content.encode(), reduce(xor, content.encode(), 0))


class Framer:
    def __init__(self) -> None:
        self.skipped_bytes = 0
        self.edge_bytes = 0  # those of them that may be the end of a frame at the start, or the start of one at the end
        self._found_any = False
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The frames that these bytes complete. Each has passed its checksum."""
        buffer = self._rest + data
        octets = np.frombuffer(buffer + _LOOKAHEAD, np.uint8)
        unfinished = [len(buffer) - 1] if buffer[-1:] in (b"\xb5", b"$") else []
        spans = _ubx(octets, unfinished) + _rtcm(buffer, octets, unfinished) + _nmea(buffer, octets, unfinished)
        spans.sort()
        frames, done = [], 0
        for end, start in spans:
            if start >= done:
                frames.append(buffer[start:end])
                done = end
        if frames and not self._found_any:
            self._found_any, leading = True, self.skipped_bytes + spans[0][1]
            self.edge_bytes = leading if leading < MAX_UBX_PAYLOAD_BYTES else 0
        kept = min((start for start in unfinished if start >= done), default=len(buffer))
        self.skipped_bytes += kept - sum(map(len, frames))
        self._rest = buffer[kept:]
        return frames

    def finish(self) -> None:
        """The stream has ended, so a frame that is still open never will be whole."""
        self.skipped_bytes += len(self._rest)
        self.edge_bytes += len(self._rest)
        self._rest = b""


def _complete(starts: Ints, ends: Ints, octets: NDArray[np.uint8], unfinished: list[int]) -> tuple[Ints, Ints]:
    arrived = ends <= len(octets) - len(_LOOKAHEAD)
    unfinished += starts[~arrived].tolist()
    return starts[arrived], ends[arrived]


def _ubx(octets: NDArray[np.uint8], unfinished: list[int]) -> list[Span]:
    starts: Ints = ((octets[:-1] == UBX) & (octets[1:] == 0x62)).nonzero()[0]
    if not len(starts):
        return []
    lengths = octets[starts + 4] + 256 * octets[starts + 5].astype(np.intp)
    possible = lengths <= MAX_UBX_PAYLOAD_BYTES
    starts, ends = _complete(starts[possible], (starts + lengths + 8)[possible], octets, unfinished)
    if not len(starts):
        return []
    # Fletcher's two sums over any stretch follow from their running values at its ends.
    first = octets.cumsum(dtype=np.uint8)
    second = first.cumsum(dtype=np.uint8)
    before, last = starts + 1, ends - 3
    sound = first[last] - first[before] == octets[ends - 2]
    sound &= second[last] - second[before] - (last - before).astype(np.uint8) * first[before] == octets[ends - 1]
    sound &= octets[starts + 2] != 0  # no message has class 0, and six zeros after the sync bytes pass both sums
    return list(zip(ends[sound].tolist(), starts[sound].tolist(), strict=True))


def _rtcm(buffer: bytes, octets: NDArray[np.uint8], unfinished: list[int]) -> list[Span]:
    starts: Ints = ((octets[:-1] == RTCM) & (octets[1:] < 4)).nonzero()[0]
    if not len(starts):
        return []
    lengths = 256 * octets[starts + 1].astype(np.intp) + octets[starts + 2]
    starts, ends = _complete(starts, starts + lengths + 6, octets, unfinished)
    spans = zip(ends.tolist(), starts.tolist(), strict=True)
    return [(end, start) for end, start in spans if not crc24q(buffer[start:end])]


def _nmea(buffer: bytes, octets: NDArray[np.uint8], unfinished: list[int]) -> list[Span]:
    spans = []
    for start in ((octets[:-1] == NMEA) & (octets[1:] - ord("A") < 26)).nonzero()[0].tolist():
        if sentence := _SENTENCE.match(buffer, start):
            if reduce(xor, sentence[1]) == int(sentence[2], 16):
                spans.append((sentence.end(), start))
        elif _SENTENCE_SO_FAR.match(buffer, start):
            unfinished.append(start)
    return spans
