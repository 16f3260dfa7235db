"""Station data on the radio: the MQTT message itself, deflated, and sent round and round a piece at a time."""

import zlib

import numpy as np

from gbas_core.broadcast import Station
from protocol.messages import MalformedError, StationMessage
from protocol.messages.base import MAX_PAYLOAD_BYTES
from protocol.radio.frames import RadioFrame

# Part of the format: both ends start deflate from this text, so that names and usual values cost next to nothing.
_DICTIONARY = (
    b'{"version":1,"run":"","sequence":0,"time_s":0.0,"interval_s":null,"playback_speed":null,"reference_ecef_m":['
    b'],"smoothing_s":100.0,"sigma_vig_m_per_m":5e-6,"refractivity":320.0,"refractivity_sigma":30.0,'
    b'"scale_height_m":7500.0,"max_distance_m":42000.0,"ephemeris_decorrelation_m_per_m":0.00018,"k_md_e":5.0,'
    b'"approaches":[{"name":"","threshold_ecef_m":[],"alignment_ecef_m":[],"crossing_height_m":15.0,'
    b'"glide_path_deg":3.0,"course_width_m":105.0,"val_m":10.0,"lal_m":40.0,"decision_height_m":null}],'
    b'"survey_accuracy_m":null,"pads":[]},"index":0}]}'
)


def deflated(station: Station, playback_speed: float | None) -> bytes:
    packer = zlib.compressobj(9, wbits=-zlib.MAX_WBITS, zdict=_DICTIONARY)
    return packer.compress(StationMessage.from_station(station, 0.0, None, playback_speed).encode()) + packer.flush()


class StationPieces:
    """What has arrived of one run's station data, of which only the bounds in each frame's header change."""

    def __init__(self) -> None:
        self.message: StationMessage | None = None
        self._complete: StationMessage | None = None
        self._octets = np.zeros(0, np.intp)  # -1 where none has arrived

    def add(self, frame: RadioFrame) -> None:
        """Afterwards `message` is the station data that holds for this frame, once all of it has arrived."""
        if self._complete is None:
            self._add_piece(frame)
        if self._complete is not None:
            stated_m = self._complete.survey_accuracy_m
            accuracy_m = stated_m if frame.survey_accuracy_m is None else frame.survey_accuracy_m
            bounds = {"survey_accuracy_m": accuracy_m, "antenna_shift_m": frame.antenna_shift_m}
            self.message = self._complete.model_copy(update=bounds)

    def _add_piece(self, frame: RadioFrame) -> None:
        if not 0 < frame.station_bytes <= MAX_PAYLOAD_BYTES:
            raise MalformedError("its station data has an impossible length")
        if len(self._octets) != frame.station_bytes:
            self._octets = np.full(frame.station_bytes, -1)
        self._octets[(frame.piece_at + np.arange(len(frame.piece))) % frame.station_bytes] = list(frame.piece)
        if self._octets.min() < 0:
            return
        data, self._octets = bytes(self._octets.tolist()), self._octets[:0]
        try:
            text = zlib.decompressobj(-zlib.MAX_WBITS, _DICTIONARY).decompress(data, MAX_PAYLOAD_BYTES)
        except zlib.error:
            raise MalformedError("its station data cannot be inflated") from None
        self._complete = StationMessage.decode(text)
