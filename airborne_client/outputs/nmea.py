"""One NMEA output."""

import os
from pathlib import Path

from airborne_client.outputs.addresses import OutputAddress
from airborne_client.outputs.steadying import QualityHold
from gbas_core.broadcast import MAX_CORRECTION_AGE_S
from gbas_formats.fix import Fix
from gbas_formats.nmea import sentences
from hw.links.pipes import FACTORY_BAUD
from hw.links.sinks import FileSink, Sink, TcpServerSink
from hw.sources import ReceiverStatus

_FORM = "tcp://HOST:PORT, udp://HOST:PORT, a serial port such as /dev/ttyUSB1?baud=115200, or a file name"
_SLOWEST_BAUD_WITH_GSV = 19_200  # below it, the list of satellites would cost every other position


class NmeaOutput:
    repeat_s = MAX_CORRECTION_AGE_S
    problem = ""

    def __init__(self, text: str, base: Path) -> None:
        self._address = address = OutputAddress(text, "NMEA", _FORM)
        self.sink: Sink = address.udp_or_serial(base, FACTORY_BAUD) or (
            TcpServerSink(*address.socket("tcp"))
            if address.is_network
            else FileSink(base / os.path.expanduser(address.place))
        )
        self._quality = QualityHold()

    def patience_s(self, interval_s: float) -> float:
        return MAX_CORRECTION_AGE_S

    def encode(self, fix: Fix, receiver: ReceiverStatus, now_s: float) -> bytes:
        fix = self._quality.apply(fix)
        lines = sentences(fix, self._address.geoid_m(receiver, fix)).splitlines(keepends=True)
        slow = self.sink.baud and self.sink.baud < _SLOWEST_BAUD_WITH_GSV
        return b"".join(line for line in lines if not (slow and line[3:6] == b"GSV"))
