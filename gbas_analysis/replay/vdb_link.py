"""Corrections as an aircraft with `link = "vdb"` gets them: encoded into message blocks, and decoded again."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from gbas_core.broadcast import Broadcast, Station
from gbas_core.ephemeris import Ephemeris
from gbas_core.errors import InputError
from lgf_service.engine.settings import GroundSettings
from protocol.vdb.bits import VdbError
from protocol.vdb.receiver import VdbReceiver
from protocol.vdb.transmitter import Transmitter, survey_accuracy_m


class VdbLink:
    def __init__(self, identifier: str, ground: GroundSettings) -> None:
        try:
            self._transmitter = Transmitter(identifier, ground.station, len(ground.antennas), ground.systems)
        except VdbError as error:
            raise InputError(
                f'The aircraft has link = "vdb", but the station does not fit VDB messages: {error}. '
                'Change that, or set link = "json" in the aircraft\'s file.'
            ) from None
        self._receiver = VdbReceiver()

    def add_ephemerides(self, ephemerides: Iterable[Ephemeris]) -> None:
        listed = list(ephemerides)
        self._transmitter.add_ephemerides(listed)
        self._receiver.add_ephemerides(listed)

    def carry(self, station: Station, broadcast: Broadcast) -> Iterator[tuple[Station, Broadcast]]:
        """An epoch at a time, each with the station as its frame describes it."""
        for epoch, time_s in enumerate(broadcast.time_s.tolist()):
            if received := self._receiver.receive(
                self._transmitter.frame(broadcast.take(slice(epoch, epoch + 1))), time_s
            ):
                yield replace(received[0], survey_accuracy_m=survey_accuracy_m(station)), received[1]
