"""The decoder of a receiver's or a caster's bytes: UBX, RTCM 3 and NMEA in any mixture, cut anywhere."""

from collections import deque
from functools import partial
from typing import TYPE_CHECKING

from gbas_core.ephemeris import Ephemeris
from gbas_core.observations import Batch, concatenate
from gbas_formats.decoding.epoch_order import EpochOrder
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.measurements.conditioning import Conditioning
from gbas_formats.measurements.framing import RTCM, UBX, Framer
from gbas_formats.ubx import rawx, sfrbx
from gbas_formats.ubx.spoofing import SpoofingFlag

if TYPE_CHECKING:
    from gbas_formats.rtcm.decoder import RtcmDecoder

_KEPT_FRAMES = 4096


class StreamDecoder:
    """Measurements come from RXM-RAWX or, until the first of those, from RTCM 3.

    `near_time_s` gives RTCM 3 its week if no ephemeris does. `live` says that it is the present, and that epochs
    should not wait long for better evidence. `drop_unhealthy_l5` keeps a GPS satellite's L5 out of RXM-RAWX unless its
    CNAV has flagged that signal healthy. Unless the antenna is `moving`, measurements are left out while RTCM 3 shows
    another station than its first. `saved_s` is a file's date, the last resort for its week.
    """

    def __init__(
        self,
        near_time_s: float | None = None,
        *,
        live: bool = True,
        facts: FileFacts | None = None,
        drop_unhealthy_l5: bool = False,
        moving: bool = False,
        saved_s: float | None = None,
    ) -> None:
        self.facts = facts or FileFacts()
        self.spoofing = SpoofingFlag(self.facts)
        self._near_time_s = near_time_s
        self._live = live
        self._drop_unhealthy_l5 = drop_unhealthy_l5
        self._moving = moving
        self._saved_s = saved_s
        self._conditioning = Conditioning(self.facts)
        self._framer = Framer()
        self._frames: deque[bytes] = deque(maxlen=_KEPT_FRAMES)
        self._ephemerides: list[Ephemeris] = []
        self._order: EpochOrder[rawx.Epoch] = EpochOrder(self.facts)
        self._rawx = rawx.RawxDecoder(self.facts)
        self._navigation = sfrbx.NavigationDecoder(self.facts)
        self._rtcm: RtcmDecoder | None = None
        self._spoofed_rtcm_s: set[float] = set()  # the time tags, since the last batch
        self._protocols: set[int] = set()

    @property
    def skipped_bytes(self) -> int:
        return self._framer.skipped_bytes

    @property
    def edge_bytes(self) -> int:
        return self._framer.edge_bytes

    def feed(self, data: bytes) -> Batch:
        for frame in self._framer.feed(data):
            self._protocols.add(frame[0])
            if frame[0] == UBX and frame[2:4] == rawx.KIND:
                self._add_rawx(frame)
                continue
            self._frames.append(frame)
            if frame[0] == RTCM:
                self._add_rtcm(frame)
            elif frame[2:4] == sfrbx.KIND and (ephemeris := self._navigation.decode(frame, self._now_s())):
                self._ephemerides.append(ephemeris)
            elif frame[0] == UBX:
                self.spoofing.read(frame)
        return self._take_batch()

    def finish(self) -> Batch:
        """What was held back for bytes that will now never come."""
        self._framer.finish()
        self._order.finish()
        if self._rtcm and self._order.last_s is None:
            self._rtcm.finish()
        return self._take_batch()

    def take_frames(self) -> list[bytes]:
        """The frames other than RXM-RAWX since the last call; only the newest, if it was long ago."""
        frames = list(self._frames)
        self._frames.clear()
        return frames

    def _now_s(self) -> float | None:
        return self._order.last_s or (self._rtcm.order.last_s if self._rtcm else None)

    def _add_rawx(self, frame: bytes) -> None:
        time_s = rawx.time_of(frame, self.facts)
        if time_s is not None and not (self._rtcm and time_s <= (self._rtcm.order.last_s or 0.0)):
            allowed_l5 = self._navigation.healthy_l5 if self._drop_unhealthy_l5 else None
            self._order.add(time_s, rawx.Epoch(frame, allowed_l5, self.spoofing.covers(time_s)))

    def _add_rtcm(self, frame: bytes) -> None:
        if self._rtcm is None:
            from gbas_formats.rtcm.decoder import RtcmDecoder  # pyrtcm is slow to import
            from gbas_formats.rtcm.week import WeekFinder

            new_finder = partial(WeekFinder, self._near_time_s, self._live, self.facts, self._saved_s)
            self._rtcm = RtcmDecoder(new_finder, self.facts, self._ephemerides, self._moving)
        if self._order.last_s is None:
            self._rtcm.add(frame)
            if (time_s := self._rtcm.order.last_s) is not None and self.spoofing.covers(time_s):
                self._spoofed_rtcm_s.add(time_s)
        else:
            self._rtcm.add_without_measurements(frame, self._order.last_s)

    def _take_batch(self) -> Batch:
        times_s, epochs = self._order.take()
        from_rtcm = self._rtcm.take_observations() if self._rtcm else None
        if from_rtcm and self._spoofed_rtcm_s:  # a base station may send its status in UBX beside RTCM 3
            from_rtcm.spoofed[:] = [time_s in self._spoofed_rtcm_s for time_s in from_rtcm.time_s.tolist()]
            self._spoofed_rtcm_s.clear()
        from_rawx = self._rawx.decode(times_s, epochs) if times_s else None
        ephemerides = self._ephemerides.copy()
        self._ephemerides.clear()
        self.facts.format, self.facts.skipped_bytes = self._format(), self.skipped_bytes
        batch = Batch(concatenate([block for block in (from_rtcm, from_rawx) if block]), ephemerides)
        # A file is conditioned later, where its blocks are whole, whatever its format.
        return self._conditioning.apply(batch) if self._live else batch

    def _format(self) -> str:
        """Named for where the measurements come from."""
        if self._order.last_s is None and RTCM in self._protocols:
            return "rtcm3"
        return "ubx" if UBX in self._protocols else "nmea" if self._protocols else ""
