"""RTCM 3's envelope around a frame. One that a ground station could not relay whole goes in parts."""

import zlib

from gbas_formats.measurements.framing import RTCM, rtcm_frame

PART_NUMBER = 72  # from RTCM's experimental range, like the whole frame's
_RELAYED_BYTES = 720  # the four fragments of GPS_RTCM_DATA
_ENVELOPE_BYTES, _PART_HEADER_BYTES = 6, 6
_SLICE_BYTES = _RELAYED_BYTES - _ENVELOPE_BYTES - _PART_HEADER_BYTES
_UNFINISHED_FRAMES = 4


def message_number(data: bytes) -> int | None:
    """Of what has passed its checksum. None unless it is RTCM 3."""
    return int.from_bytes(data[3:5]) >> 4 if data[0] == RTCM else None


def _part_count(payload_bytes: int) -> int:
    return 1 if payload_bytes + _ENVELOPE_BYTES <= _RELAYED_BYTES else -(-payload_bytes // _SLICE_BYTES)


def bytes_on_line(payload_bytes: int) -> int:
    count = _part_count(payload_bytes)
    return payload_bytes + count * (_ENVELOPE_BYTES + _PART_HEADER_BYTES * (count > 1))


def most_payload_bytes(line_bytes: int) -> int:
    """The inverse of `bytes_on_line`."""
    count = -(-line_bytes // _RELAYED_BYTES)
    return line_bytes - count * (_ENVELOPE_BYTES + _PART_HEADER_BYTES * (count > 1))


def in_parts(payload: bytes) -> list[bytes]:
    """Up to four RTCM 3 frames."""
    if (count := _part_count(len(payload))) == 1:
        return [rtcm_frame(payload)]
    checksum = zlib.crc32(payload).to_bytes(4)
    return [
        rtcm_frame((PART_NUMBER << 4 | index << 2 | count - 1).to_bytes(2) + checksum + payload[at : at + _SLICE_BYTES])
        for index, at in enumerate(range(0, len(payload), _SLICE_BYTES))
    ]


class Parts:
    """Joins parts in whatever order they come. The whole frame's checksum tells which belong together."""

    def __init__(self) -> None:
        self._slices: dict[bytes, dict[int, bytes]] = {}

    def add(self, part: bytes) -> bytes | None:
        """The payload, once this part completes it."""
        (index, last), checksum = divmod(part[4] % 16, 4), part[5:9]
        slices = self._slices.setdefault(checksum, {})
        slices[index] = part[9:-3]
        if len(self._slices) > _UNFINISHED_FRAMES:
            del self._slices[next(iter(self._slices))]
        payload = b"".join(slices.get(at, b"") for at in range(last + 1))
        if zlib.crc32(payload).to_bytes(4) != checksum:
            return None
        del self._slices[checksum]
        return payload
