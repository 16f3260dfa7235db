"""A ground station that relays RTCM 3 as GPS_RTCM_DATA, by the rules in that message's definition."""

from pymavlink.dialects.v20 import common

FRAGMENT_BYTES, MOST_BYTES = 180, 720


class GroundStation:
    """`dialect` is pymavlink's, of MAVLink 1 or 2. Some stations do not end a message of full fragments."""

    def __init__(self, dialect=common, ends_full_fragments=True, counts=True, system=255):
        self._mavlink, self._ends, self._step = dialect.MAVLink(None, system, 190), ends_full_fragments, int(counts)
        self._sequence = 0

    def packets(self, data):
        """What is too long for four fragments is dropped."""
        if len(data) > MOST_BYTES:
            return []
        pieces = [data[at : at + FRAGMENT_BYTES] for at in range(0, len(data), FRAGMENT_BYTES)]
        if self._ends and len(pieces) in (2, 3) and len(pieces[-1]) == FRAGMENT_BYTES:
            pieces.append(b"")
        flags = (len(pieces) > 1) | self._sequence % 32 << 3
        self._sequence += self._step
        return [
            self._mavlink.gps_rtcm_data_encode(flags | index << 1, len(piece), piece.ljust(FRAGMENT_BYTES, b"\0")).pack(
                self._mavlink
            )
            for index, piece in enumerate(pieces)
        ]
