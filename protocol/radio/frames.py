"""A frame: a header, a piece of the station data, an epoch and perhaps a signature."""

import hashlib
import math
from dataclasses import dataclass

from cryptography.exceptions import InvalidSignature

from protocol.inbox import Drop, DroppedError
from protocol.radio.columns import BitReader, BitWriter
from protocol.radio.parts import bytes_on_line, in_parts
from protocol.signing import PrivateKey, PublicKey

MESSAGE_NUMBER = 71  # RTCM keeps 1 to 100 for experiments, and receivers pass over them
FORMAT_VERSION = 2
_SIGNATURE_BYTES = 64
_TAG_BYTES = 3
_TIME_BITS = 44


@dataclass(frozen=True, slots=True, kw_only=True)
class RadioFrame:
    run: int  # 32 bits, drawn anew whenever the station starts
    sequence: int
    time_s: float
    interval_s: float | None  # until the next frame, once known
    station_bytes: int  # of all the station data
    piece_at: int
    piece: bytes  # it goes on at the start when it reaches the end
    epoch: bytes
    survey_accuracy_m: float | None = None  # in place of the station data's
    antenna_shift_m: float = 0.0


def _tag(station: str) -> bytes:
    return hashlib.sha256(station.encode()).digest()[:_TAG_BYTES]


def _covered(station: str, body: bytes) -> bytes:
    """No topic begins like this, so no signature holds both here and on MQTT."""
    return b"radio\0" + station.encode() + b"\0" + body


def _centimetres(bound_m: float) -> int:
    return math.ceil(round(100 * bound_m, 6))


def _body(frame: RadioFrame, station: str, signed: bool) -> bytes:
    out = BitWriter()
    out.fixed(MESSAGE_NUMBER, 12)
    out.fixed(FORMAT_VERSION, 3)
    out.fixed(signed, 1)
    out.fixed(int.from_bytes(_tag(station)), 8 * _TAG_BYTES)
    out.fixed(frame.run, 32)
    out.fixed(round(frame.time_s * 1000), _TIME_BITS)
    out.count(frame.sequence, 12)
    for count in (round((frame.interval_s or 0) * 100), frame.station_bytes, frame.piece_at, len(frame.piece)):
        out.count(count, 7)
    out.count(0 if frame.survey_accuracy_m is None else 1 + _centimetres(frame.survey_accuracy_m))
    out.count(_centimetres(frame.antenna_shift_m))
    return out.to_bytes() + frame.piece + frame.epoch


def packed_bytes(frame: RadioFrame, signed: bool) -> int:
    return bytes_on_line(len(_body(frame, "", signed)) + signed * _SIGNATURE_BYTES)


def pack(frame: RadioFrame, station: str, key: PrivateKey | None) -> list[bytes]:
    body = _body(frame, station, key is not None)
    return in_parts(body + key.sign(_covered(station, body)) if key else body)


def unpack(body: bytes, station: str, key: PublicKey | None) -> RadioFrame:
    """Of what the envelopes held. With `key`, nothing past the sender's name is read unsigned."""
    if int.from_bytes(body[:2]) >> 4 != MESSAGE_NUMBER:
        raise DroppedError(Drop.FOREIGN, "it is not a GBAS broadcast")
    if body[2 : 2 + _TAG_BYTES] != _tag(station):
        raise DroppedError(Drop.FOREIGN, f"its station is not named {station!r}")
    version, signed = divmod(body[1] % 16, 2)
    if version != FORMAT_VERSION:
        raise DroppedError(
            Drop.NEWER_VERSION, f"its version is not {FORMAT_VERSION}: upgrade gbas-testbed at both ends"
        )
    if signed:
        body, signature = body[:-_SIGNATURE_BYTES], body[-_SIGNATURE_BYTES:]
    if key is not None:
        if not signed:
            raise DroppedError(Drop.UNSIGNED)
        try:
            key.verify(signature, _covered(station, body))
        except InvalidSignature:
            raise DroppedError(Drop.BAD_SIGNATURE) from None
    source = BitReader(body[2 + _TAG_BYTES :])
    run, time_ms, sequence = source.fixed(32), source.fixed(_TIME_BITS), source.count(12)
    interval, station_bytes, piece_at, piece_bytes = (source.count(7) for _ in range(4))
    accuracy, shift_cm = source.count(), source.count()
    rest = source.rest()
    return RadioFrame(
        run=run,
        sequence=sequence,
        time_s=time_ms / 1000,
        interval_s=interval / 100 or None,
        station_bytes=station_bytes,
        piece_at=piece_at,
        piece=rest[:piece_bytes],
        epoch=rest[piece_bytes:],
        survey_accuracy_m=(accuracy - 1) / 100 if accuracy else None,
        antenna_shift_m=shift_cm / 100,
    )
