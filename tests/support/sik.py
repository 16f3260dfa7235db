"""A pair of SiK radios, after their firmware's packet.c and tdm.c, with the other direction always busy."""

import numpy as np

BAUD, QUEUE_BYTES, PACKET_BYTES = 57_600, 1850, 252
_TRAILER_BYTES, _LONGEST_WINDOW_S = 4, 0.131
_MAVLINK_OVERHEAD = {0xFE: 8, 0xFD: 12}  # by the first byte of a MAVLink 1 or 2 packet


class Sik:
    """The defaults are the factory's. `loss` is the share of air packets that do not arrive."""

    def __init__(self, air_kbit_s=64, error_correction=False, loss=0.0):
        self._byte_s = (8e-3 / air_kbit_s + 19e-6) * (1 + error_correction)
        self._latency_s = 13 * self._byte_s + 2e-4  # of the preamble, and again of the pause after a packet
        self._most = (PACKET_BYTES // 2 - 6 if error_correction else PACKET_BYTES) - _TRAILER_BYTES
        self._window_s = min(3 * (self._latency_s + self._most * self._byte_s), _LONGEST_WINDOW_S)
        self._loss, self._rng = loss, np.random.default_rng(0)
        self.overflow_bytes = 0

    def carry(self, writes):
        """From (time, bytes) as they are written to the serial port, to (time, bytes) of each air packet."""
        coming, now_s = [], 0.0
        for time_s, data in writes:
            now_s = max(now_s, time_s) + 10 * len(data) / BAUD
            coming += [(now_s - 10 * (len(data) - 1 - at) / BAUD, byte) for at, byte in enumerate(data)]
        coming.reverse()
        queue, now_s, round_s = bytearray(), 0.0, 2 * (self._window_s + 2 * self._latency_s)
        while coming or queue:
            now_s = now_s if queue else max(now_s, coming[-1][0])
            while coming and coming[-1][0] <= now_s:
                queue.append(coming.pop()[1])
            self.overflow_bytes += len(queue[QUEUE_BYTES:])
            del queue[QUEUE_BYTES:]
            room = int((self._window_s - now_s % round_s - self._latency_s) / self._byte_s) - _TRAILER_BYTES - 1
            if room < 16:
                now_s += round_s - now_s % round_s + 1e-9
                continue
            size, wait_s = self._next_packet(queue[: min(room, self._most)])
            now_s += wait_s + 2 * self._latency_s + (size + _TRAILER_BYTES) * self._byte_s
            if self._rng.random() >= self._loss:
                yield now_s, bytes(queue[:size])
            del queue[:size]

    def _next_packet(self, data):
        """With MAVLINK=1 it ends before what looks like a MAVLink packet, and waits for one that seems unfinished."""
        for at, byte in enumerate(data[:-1]):
            if byte in _MAVLINK_OVERHEAD and (size := data[at + 1] + _MAVLINK_OVERHEAD[byte]) <= self._most:
                return (at, 0.0) if at else (min(size, len(data)), (size > len(data)) * size * 10 / BAUD)
        return len(data), 0.0
