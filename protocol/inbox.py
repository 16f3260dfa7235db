"""The receiving side: lets each valid, fresh message through once and in order, and counts the rest.

Order comes from a sender's run and sequence number, never from dates. So a station that restarts is received at
once, even if its time starts over, and a wrong date blocks nothing that follows. Freshness comes from the listener's
own GPS time, which is what defeats a replay from before the listener started.
"""

from collections import Counter, OrderedDict
from dataclasses import dataclass, field
from enum import StrEnum

from gbas_core.broadcast import MAX_CORRECTION_AGE_S
from protocol import signing, topics
from protocol.messages import (
    CorrectionsMessage,
    MalformedError,
    Message,
    NewerVersionError,
    StationMessage,
    VdbMessage,
    message_type,
)
from protocol.messages.base import MAX_PAYLOAD_BYTES, TIME_JUMP_S
from protocol.runs import Runs

MAX_RATE_HZ = 1000  # on one topic; leaves room for recordings played fast
MAX_AIRCRAFT_TOPICS = 3000
# Unsigned, one false sequence number could bar a whole run. It is given up after this many refusals that count
# upwards, with nothing accepted for this long.
_REFUSALS_TO_RESUME = 3
_QUIET_TO_RESUME_S = 1.5


class Drop(StrEnum):
    UNKNOWN_TOPIC = "unknown_topic"
    TOO_LARGE = "too_large"
    TOO_FAST = "too_fast"
    UNSIGNED = "unsigned"
    BAD_SIGNATURE = "bad_signature"
    MALFORMED = "malformed"
    NEWER_VERSION = "newer_version"
    REPEATED = "repeated"
    REORDERED = "reordered"
    OLD = "old"
    AHEAD = "ahead"
    NO_STATION = "no_station"
    DAMAGED = "damaged"
    FOREIGN = "foreign"


_EXPLANATIONS = {
    Drop.UNKNOWN_TOPIC: "its topic is not one of this station's",
    Drop.TOO_LARGE: f"it is larger than {MAX_PAYLOAD_BYTES} bytes",
    Drop.TOO_FAST: f"its topic carries more than {MAX_RATE_HZ} messages a second",
    Drop.UNSIGNED: "it is not signed: give the station its signing key",
    Drop.BAD_SIGNATURE: "it was altered, or signed with another key: compare the keys' fingerprints",
    Drop.MALFORMED: "it is malformed",
    Drop.NEWER_VERSION: "it cannot be read",
    Drop.REPEATED: "it has been received before",
    Drop.REORDERED: "a later one has been received",
    Drop.OLD: "it is older than the receiver's time allows: check the link's delay, or that recordings play in step",
    Drop.AHEAD: "it is dated far ahead",
    Drop.NO_STATION: "the station data that belongs to it has not arrived yet",
    Drop.DAMAGED: "it is damaged, or noise: if all are, check the baud rate at both ends",
    Drop.FOREIGN: "it is meant for others",
}


class DroppedError(Exception):
    def __init__(self, drop: Drop, detail: str = "") -> None:
        super().__init__(_EXPLANATIONS[drop] + (f" ({detail})" if detail else ""))
        self.drop = drop


@dataclass(frozen=True, slots=True)
class Received:
    topic: topics.Topic
    message: Message


@dataclass(slots=True)
class _Stream:
    """What one topic has carried so far."""

    sequences: Runs[int] = field(default_factory=Runs)  # the last accepted, by run
    accepted_s: float = 0.0
    refused_sequence: int = 0
    refusals: int = 0
    time_s: float | None = None
    leap_time_s: float | None = None  # a date far ahead, which the next message may confirm
    second: int = 0
    arrivals: int = 0  # within that second

    def check_rate(self, clock_s: float) -> None:
        self.arrivals = self.arrivals + 1 if int(clock_s) == self.second else 1
        self.second = int(clock_s)
        if self.arrivals > MAX_RATE_HZ:
            raise DroppedError(Drop.TOO_FAST)

    def check_order(self, message: Message, clock_s: float, signed: bool) -> None:
        last = self.sequences.get(message.run, -1)
        if message.sequence == last:
            raise DroppedError(Drop.REPEATED)
        if message.sequence < last:
            self.refusals = self.refusals + 1 if message.sequence > self.refused_sequence else 1
            self.refused_sequence = message.sequence
            if signed or self.refusals < _REFUSALS_TO_RESUME or clock_s - self.accepted_s < _QUIET_TO_RESUME_S:
                raise DroppedError(Drop.REORDERED)

    def check_date(self, time_s: float, now_s: float | None, max_age_s: float) -> None:
        if now_s is not None and now_s - time_s > max_age_s:
            raise DroppedError(Drop.OLD, f"by {now_s - time_s:.1f} s")
        known_s = [known for known in (now_s, self.time_s) if known is not None]
        confirms = self.leap_time_s is not None and 0 < time_s - self.leap_time_s <= TIME_JUMP_S
        if known_s and time_s > max(known_s) + TIME_JUMP_S and not confirms:
            self.leap_time_s = time_s
            raise DroppedError(Drop.AHEAD, f"by {time_s - max(known_s):.0f} s")
        self.time_s, self.leap_time_s = time_s, None

    def accept(self, message: Message, clock_s: float) -> None:
        self.sequences.note(message.run, message.sequence)
        self.accepted_s, self.refusals = clock_s, 0


class Inbox:
    """For one station and its aircraft. With `key`, whatever the station itself sends must be signed."""

    def __init__(
        self, station: str, key: signing.PublicKey | None = None, max_age_s: float = MAX_CORRECTION_AGE_S
    ) -> None:
        self.max_age_s = max_age_s
        self.dropped: Counter[Drop] = Counter()
        self.last_cause = Drop.NO_STATION
        self.last_drop = ""  # in words, for logs and status views
        self.station = station
        self.key = key
        self._station_run: str | None = None
        # Kept apart, so that a crowd of aircraft cannot push out what is known about the station.
        self._ground: OrderedDict[topics.Topic, _Stream] = OrderedDict()
        self._aircraft: OrderedDict[topics.Topic, _Stream] = OrderedDict()

    def open(self, topic: str, payload: bytes, clock_s: float, now_s: float | None = None) -> Received | None:
        """`clock_s` is any monotonic clock; `now_s` is the listener's latest GPS epoch, if it has one."""
        try:
            return self._open(topic, payload, clock_s, now_s)
        except DroppedError as error:
            self.note_drop(error, f"A message on {topic[:200]!a}")
            return None

    def admit(self, message: StationMessage, clock_s: float, now_s: float | None) -> None:
        """For what came another way and has passed `key` there. Raises DroppedError unless it is new and fresh."""
        stream = self._stream(topics.Topic(self.station, message.kind))
        self._check_place(stream, message, clock_s, now_s, signed=self.key is not None)
        stream.accept(message, clock_s)

    def note_drop(self, error: DroppedError, what: str) -> None:
        self.dropped[error.drop] += 1
        self.last_cause = error.drop
        self.last_drop = f"{what} was dropped: {error}."

    def _open(self, text: str, payload: bytes, clock_s: float, now_s: float | None) -> Received:
        topic = topics.parse(text)
        if topic is None or topic.station != self.station or (expected := message_type(topic)) is None:
            raise DroppedError(Drop.UNKNOWN_TOPIC)
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise DroppedError(Drop.TOO_LARGE)
        stream = self._stream(topic)
        stream.check_rate(clock_s)
        key = self.key if topic.aircraft is None else None
        if key is not None and not signing.verify(key, text, payload):
            raise DroppedError(Drop.BAD_SIGNATURE if signing.is_signed(payload) else Drop.UNSIGNED)
        message = _decode(expected, payload)
        self._check_place(stream, message, clock_s, now_s, signed=key is not None)
        if isinstance(message, StationMessage):
            self._station_run = message.run
        # A restarted station may have other settings, and its corrections must not meet the old ones.
        if isinstance(message, CorrectionsMessage) and message.run != self._station_run:
            raise DroppedError(Drop.NO_STATION)
        stream.accept(message, clock_s)
        return Received(topic, message)

    def _check_place(
        self, stream: _Stream, message: Message, clock_s: float, now_s: float | None, signed: bool
    ) -> None:
        stream.check_order(message, clock_s, signed)
        if isinstance(message, StationMessage | CorrectionsMessage | VdbMessage):
            try:
                stream.check_date(message.time_s, now_s, self.max_age_s)
            except DroppedError as error:
                if stream.sequences.latest not in (None, message.run):
                    error.args = (f"{error}. It is not from the sender so far: two stations may have one name",)
                raise

    def _stream(self, topic: topics.Topic) -> _Stream:
        streams = self._ground if topic.aircraft is None else self._aircraft
        if topic not in streams:
            streams[topic] = _Stream()
            if len(streams) > MAX_AIRCRAFT_TOPICS:
                streams.popitem(last=False)
        streams.move_to_end(topic)
        return streams[topic]


def _decode(expected: type[Message], payload: bytes) -> Message:
    try:
        return expected.decode(payload)
    except MalformedError as error:
        drop = Drop.NEWER_VERSION if isinstance(error, NewerVersionError) else Drop.MALFORMED
        raise DroppedError(drop, str(error)) from None
