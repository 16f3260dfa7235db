"""The station's end: fits the broadcast to the line, and says what that has cost. Time is the station's own."""

import math
import secrets
from dataclasses import dataclass, replace

from gbas_core.broadcast import Broadcast, Station
from gbas_core.channels.pairs import IFREE_BY_PREFERENCE
from gbas_core.reasons import Reason
from gbas_core.signals import IFREE_FILTERS, Band, Filter, Mode
from protocol.messages.base import MAX_INTERVAL_S
from protocol.radio.epochs import encode_epoch
from protocol.radio.frames import MAX_FRAME_BYTES, RadioFrame, pack, packed_bytes
from protocol.radio.resolution import COARSEST
from protocol.radio.station_data import deflated
from protocol.signing import PrivateKey

_LINE_SHARE = 0.85  # the rest is for a radio's own framing, and for catching up
# With 2 s between frames, the last one is this much older still when the next has arrived: within the aircraft's 3.5 s.
_LONGEST_FRAME_S = 1.4
# Resolution is given up to stay below the first figure. Only the coarsest, which costs some VPL, waits for the second.
_THRIFTY_BYTES_PER_S, _USUAL_BYTES_PER_S = 480, 700
_PIECES, _PIECE_BYTES = 6, (24, 128)  # station data goes round in so many frames, if its pieces stay within these
_OPENING_FRAMES = 3  # carry all the station data that fits, for aircraft that are waiting
_RETRY_S, _RETRY_SHARE = 60.0, 0.9  # a fuller plan must fit with room to spare, or the aircraft's filter would flap
_LEAD_TO_CHANGE = 1.5


@dataclass(frozen=True, slots=True)
class _Plan:
    interval_s: float
    pairs: int  # of bands, for IFree
    bands: int  # with code and carrier. Two are the first band and that pair's second.


_PLANS = (_Plan(1, 3, 4), _Plan(1, 1, 4), _Plan(1, 1, 2), _Plan(2, 1, 2), _Plan(2, 1, 0), _Plan(2, 0, 0))


class RadioTransmitter:
    def __init__(
        self,
        name: str,
        station: Station,
        line_bytes_per_s: float,
        key: PrivateKey | None = None,
        playback_speed: float | None = None,
    ) -> None:
        self.shortfall = ""  # what the line is too slow for
        self._name, self._key, self._line_bytes_per_s = name, key, line_bytes_per_s
        self._station = deflated(station, playback_speed)
        self._stated_accuracy_m = station.survey_accuracy_m
        self.set_position_bounds(station)
        self._run = secrets.randbits(32)
        self._sequence = self._piece_at = self._plan = self._coarseness = 0
        self._pair = IFREE_BY_PREFERENCE[0]
        self._due_s = self._sent_s = self._retry_s = -math.inf

    def set_position_bounds(self, station: Station) -> None:
        """These are all of the station's data that changes within a run, so every frame carries them."""
        changed = station.survey_accuracy_m != self._stated_accuracy_m
        self._survey_accuracy_m = station.survey_accuracy_m if changed else None
        self._antenna_shift_m = station.antenna_shift_m

    def frame(self, broadcast: Broadcast, interval_s: float | None) -> bytes:
        """For one epoch of a station that has them `interval_s` apart. Empty if this one is not to be sent."""
        time_s = float(broadcast.time_s[0])
        if self._sent_s <= time_s < self._due_s - 1e-3:
            return b""
        self._choose_pair(broadcast)
        first = self._plan
        if not self._retry_s - _RETRY_S <= time_s < self._retry_s:
            first, self._retry_s = 0, time_s + _RETRY_S
        for index, plan in list(enumerate(_PLANS))[first:]:
            period_s = max(plan.interval_s, interval_s or 0)
            room = min(self._line_bytes_per_s * min(_LINE_SHARE * period_s, _LONGEST_FRAME_S), MAX_FRAME_BYTES)
            room *= _RETRY_SHARE if index < self._plan else 1
            kept = self._kept(broadcast, plan)
            frame = self._fitted(kept, period_s, room)
            if fits := self._size(frame) <= room:
                break
        self._plan, self._sent_s = index, time_s
        busy_s = self._size(frame) / (_LINE_SHARE * self._line_bytes_per_s)
        period_s = max(period_s, math.ceil(busy_s))
        # On round times, which an aircraft of any rate has an epoch for.
        self._due_s = plan.interval_s * math.ceil((time_s + busy_s) / plan.interval_s - 1e-3)
        self.shortfall = _shortfall(broadcast, kept, period_s if period_s > max(interval_s or 0, 1) else None, fits)
        if self._size(frame) > MAX_FRAME_BYTES:
            return b""
        self._sequence += 1
        self._piece_at = (self._piece_at + len(frame.piece)) % len(self._station)
        return pack(replace(frame, interval_s=interval_s and min(period_s, MAX_INTERVAL_S)), self._name, self._key)

    def _choose_pair(self, broadcast: Broadcast) -> None:
        """The one to keep if only one fits. A change ends the arcs of a whole band, so it must gain much."""
        counts = {
            name: int((one.reason == Reason.OK).sum())
            for name, one in broadcast.filters.items()
            if name.mode == Mode.IFREE
        }
        lead = _LEAD_TO_CHANGE if self._plan else 1
        if max(counts.values(), default=0) > lead * counts.get(self._pair, 0):
            self._pair = max(counts, key=counts.__getitem__)

    def _kept(self, broadcast: Broadcast, plan: _Plan) -> Broadcast:
        pairs: tuple[Filter, ...] = IFREE_BY_PREFERENCE if plan.pairs > 1 else (self._pair,) * plan.pairs
        filters = {name: one for name, one in broadcast.filters.items() if name.mode != Mode.IFREE or name in pairs}
        kept = sorted(broadcast.bands, key=lambda band: (band != Band.L1, IFREE_FILTERS.get(band) != self._pair))
        return replace(broadcast, filters=filters, bands={band: broadcast.bands[band] for band in kept[: plan.bands]})

    def _fitted(self, broadcast: Broadcast, period_s: float, room: float) -> RadioFrame:
        """As fine as the room allows, with station data in whatever is left. It may still be too large."""
        total, (least, most) = len(self._station), _PIECE_BYTES
        ring = self._station[self._piece_at :] + self._station[: self._piece_at]
        frame = RadioFrame(
            run=self._run,
            sequence=self._sequence,
            time_s=float(broadcast.time_s[0]),
            interval_s=period_s,
            station_bytes=total,
            piece_at=self._piece_at,
            piece=ring[: max(least, min(total // _PIECES, most, int(room) // 8))],
            epoch=b"",
            survey_accuracy_m=self._survey_accuracy_m,
            antenna_shift_m=self._antenna_shift_m,
        )
        thrifty, usual = (min(room, rate * period_s) for rate in (_THRIFTY_BYTES_PER_S, _USUAL_BYTES_PER_S))
        for coarseness in range(max(self._coarseness - 1, 0), COARSEST + 1):  # from near the last, to save time
            frame = replace(frame, epoch=encode_epoch(broadcast, coarseness))
            if self._size(frame) <= (usual if coarseness == COARSEST - 1 else thrifty):
                break
        self._coarseness = coarseness
        # Less two bytes, by which the header may grow.
        spare = int(room if self._sequence < _OPENING_FRAMES else thrifty) - self._size(frame) - 2
        return replace(frame, piece=ring[: len(frame.piece) + max(spare, 0)])

    def _size(self, frame: RadioFrame) -> int:
        return packed_bytes(frame, self._key is not None)


def _shortfall(whole: Broadcast, kept: Broadcast, slowed_s: float | None, fits: bool) -> str:
    if not fits:
        return "even SFCS and DFree alone do not arrive in time, so a live aircraft loses the service"
    losses = [f"corrections go out only every {slowed_s:g} s"] if slowed_s else []
    if left_out := [name.value for name in whole.filters if name not in kept.filters]:
        losses.append(f"it leaves out {', '.join(left_out)}")
    if lacking := [band.value for band in whole.bands if band not in kept.bands]:
        losses.append("the carrier estimator gets nothing" + (f" on {', '.join(lacking)}" if kept.bands else ""))
    return "; ".join(losses)
