"""The aircraft's end: bytes from the line in, and the messages that MQTT would have brought out."""

import math
from collections.abc import Callable

from pydantic import ValidationError

from gbas_formats.measurements.framing import Framer
from gbas_formats.navbits.crc import MAX_BYTES
from protocol.inbox import Drop, DroppedError, Inbox
from protocol.messages import CorrectionsMessage, MalformedError, NewerVersionError, StationMessage
from protocol.radio.epochs import decode_epoch
from protocol.radio.frames import MESSAGE_NUMBER, unpack
from protocol.radio.parts import PART_NUMBER, Parts, message_number
from protocol.radio.station_data import StationPieces
from protocol.runs import Runs

_SHARING_S = 30.0  # for so long after a frame of ours, other messages on the line are no sign of a mistake


class RadioReceiver:
    """`inbox` judges order and age, and keeps the count of what is dropped. `on_drop` is given each such frame."""

    def __init__(self, inbox: Inbox, on_drop: Callable[[bytes], object] = lambda frame: None) -> None:
        self._inbox, self._on_drop = inbox, on_drop
        self._framer, self._parts = Framer(), Parts()
        self._unsettled = b""  # what the framer holds back
        self._noise_bytes = 0  # since the last valid frame
        self._stations = Runs[StationPieces]()
        self._ours_s = -math.inf

    def feed(self, data: bytes, clock_s: float, now_s: float | None) -> list[StationMessage | CorrectionsMessage]:
        """The times are those of `Inbox.open`."""
        unsettled, skipped_bytes, done = self._unsettled + data, self._framer.skipped_bytes, 0
        frames = self._framer.feed(data)
        settled = self._framer.skipped_bytes - skipped_bytes + sum(map(len, frames))
        self._unsettled = unsettled[settled:]
        messages: list[StationMessage | CorrectionsMessage] = []
        for frame in frames:
            start = unsettled.index(frame, done)
            self._count_noise(start - done)
            self._noise_bytes, done = 0, start + len(frame)
            try:
                messages += self._open(frame, clock_s, now_s)
            except DroppedError as error:
                self._drop(error, frame)
            except MalformedError as error:
                drop = Drop.NEWER_VERSION if isinstance(error, NewerVersionError) else Drop.MALFORMED
                self._drop(DroppedError(drop, str(error)), frame)
            except ValidationError:
                self._drop(DroppedError(Drop.MALFORMED, "a value is out of range"), frame)
        self._count_noise(settled - done)
        return messages

    def _open(self, data: bytes, clock_s: float, now_s: float | None) -> list[StationMessage | CorrectionsMessage]:
        if (number := message_number(data)) not in (MESSAGE_NUMBER, PART_NUMBER):
            if clock_s - self._ours_s > _SHARING_S:
                raise DroppedError(Drop.FOREIGN, "it is not a GBAS broadcast")
            self._inbox.dropped[Drop.FOREIGN] += 1
            return []
        if (body := self._parts.add(data) if number == PART_NUMBER else data[3:-3]) is None:
            return []
        frame, self._ours_s = unpack(body, self._inbox.station, self._inbox.key), clock_s
        run = f"{frame.run:08x}"
        header = {"run": run, "sequence": frame.sequence, "time_s": frame.time_s}
        corrections = CorrectionsMessage.from_broadcast(decode_epoch(frame.epoch, frame.time_s))
        corrections = corrections.model_copy(update=header)
        # Station data has no age, so even a frame that comes too late may add to it.
        self._stations.note(run, pieces := self._stations.get(run) or StationPieces())
        pieces.add(frame)
        if pieces.message is None:
            raise DroppedError(Drop.NO_STATION)
        station = StationMessage.model_validate(dict(pieces.message) | header | {"interval_s": frame.interval_s})
        self._inbox.admit(station, clock_s, now_s)
        return [station, corrections]

    def _count_noise(self, count: int) -> None:
        """A stretch of noise counts as the fewest frames that it could have been."""
        counted = math.ceil(self._noise_bytes / MAX_BYTES)
        self._noise_bytes += count
        for _ in range(math.ceil(self._noise_bytes / MAX_BYTES) - counted):
            self._drop(DroppedError(Drop.DAMAGED), b"")

    def _drop(self, error: DroppedError, frame: bytes) -> None:
        self._inbox.note_drop(error, "A radio frame")
        self._on_drop(frame)
