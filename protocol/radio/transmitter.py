"""The station's end: fits the broadcast to the line, and says what that has cost. Time is the station's own."""

import math
import secrets
from dataclasses import dataclass, replace

from gbas_core.broadcast import Broadcast, Station
from gbas_core.signals import SLOTS
from protocol.messages.base import MAX_INTERVAL_S
from protocol.radio.epochs import encode_epoch
from protocol.radio.frames import RadioFrame, pack, packed_bytes
from protocol.radio.parts import most_payload_bytes
from protocol.radio.resolution import COARSEST
from protocol.radio.selection import Contents, Selection
from protocol.radio.shortfall import describe_shortfall
from protocol.radio.station_data import deflated
from protocol.signing import PrivateKey

_LINE_SHARE = 0.85  # the rest is for a radio's own framing, and for catching up
# With 2 s between frames, the last one is this much older still when the next has arrived: within the aircraft's 3.5 s.
_LONGEST_FRAME_S = 1.4
_LONGEST_FRAME_BYTES = 1700  # a SiK radio queues 1850, and a relay adds up to 14 to every 180
# Resolution is given up to stay below the first figure. Only the coarsest, which costs some VPL, waits for the second.
_THRIFTY_BYTES_PER_S, _USUAL_BYTES_PER_S = 480, 700
_PIECES, _PIECE_BYTES = 6, (24, 128)  # station data goes round in so many frames, if its pieces stay within these
_OPENING_FRAMES = 3  # carry all the station data that fits, for aircraft that are waiting
_RETRY_S, _RETRY_SHARE = 60.0, 0.9  # a fuller plan must fit with room to spare, or the aircraft's filter would flap


@dataclass(frozen=True, slots=True)
class _Plan:
    interval_s: float
    contents: Contents
    satellites: int = SLOTS  # of those that come first. If the line cannot carry so many, the next plan serves better.


_PLANS = (
    _Plan(1, Contents(pairs=3, bands=4)),
    _Plan(1, Contents(pairs=1, bands=4)),
    _Plan(1, Contents(pairs=1, bands=2)),
    _Plan(1, Contents(pairs=1, bands=2), 16),
    _Plan(2, Contents(pairs=1, bands=2), 12),
    _Plan(2, Contents(pairs=1, bands=0), 12),
    _Plan(2, Contents(pairs=0, bands=0), 8),
)


@dataclass(frozen=True, slots=True)
class _Draft:
    frame: RadioFrame
    size_bytes: int
    coarseness: int
    count: int  # of satellites
    kept: Broadcast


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
        self.selection = Selection()
        self._name, self._key, self._line_bytes_per_s = name, key, line_bytes_per_s
        self._station = deflated(station, playback_speed)
        self._stated_accuracy_m = station.survey_accuracy_m
        self.set_position_bounds(station)
        self._run = secrets.randbits(32)
        self._sequence = self._piece_at = self._plan = self._coarseness = 0
        self._all_sent = True  # every satellite, with all that the plan has
        self._due_s = self._sent_s = self._retry_s = self._shed_s = -math.inf

    @property
    def only_lacks_spare_room(self) -> bool:
        """Whether the satellites that come first go out in full, whatever the others lose."""
        return self._plan == 0

    def set_position_bounds(self, station: Station) -> None:
        """These are all of the station's data that changes within a run, so every frame carries them."""
        changed = station.survey_accuracy_m != self._stated_accuracy_m
        self._survey_accuracy_m = station.survey_accuracy_m if changed else None
        self._antenna_shift_m = station.antenna_shift_m

    def frame(self, broadcast: Broadcast, interval_s: float | None) -> list[bytes]:
        """Its parts, for one epoch of a station that has them `interval_s` apart. Empty if it is not to be sent."""
        time_s = float(broadcast.time_s[0])
        if self._sent_s <= time_s < self._due_s - 1e-3:
            return []
        self.selection.begin(broadcast, keep_pairs=self._plan > 0 or not self._all_sent)
        retries = self._sequence == _OPENING_FRAMES or not self._retry_s - _RETRY_S <= time_s < self._retry_s
        if retries:
            self._retry_s = time_s + _RETRY_S
        for index, plan in list(enumerate(_PLANS))[0 if retries else self._plan :]:
            period_s = max(plan.interval_s, interval_s or 0)
            room = min(self._line_bytes_per_s * min(_LINE_SHARE * period_s, _LONGEST_FRAME_S), _LONGEST_FRAME_BYTES)
            room *= _RETRY_SHARE if index < self._plan else 1
            draft = self._least(self._empty_frame(time_s, period_s, room), plan, room)
            if fits := draft.size_bytes <= room:
                break
        self._plan, self._sent_s, self._coarseness = index, time_s, draft.coarseness
        if self._sequence < _OPENING_FRAMES:
            draft = self._with_more_station_data(draft, room)
        if fits and draft.count < len(broadcast.satellites):
            draft = self._with_more_satellites(draft, plan, len(broadcast.satellites), room, retries)
        draft = self._with_more_station_data(draft, min(room, _THRIFTY_BYTES_PER_S * period_s))
        self.selection.note_sent(draft.count)

        busy_s = draft.size_bytes / (_LINE_SHARE * self._line_bytes_per_s)
        period_s = max(period_s, math.ceil(busy_s))
        # On round times, which an aircraft of any rate has an epoch for.
        self._due_s = plan.interval_s * math.ceil((time_s + busy_s) / plan.interval_s - 1e-3)
        slowed_s = period_s if period_s > max(interval_s or 0, 1) else None
        self.shortfall = describe_shortfall(broadcast, draft.kept, slowed_s, fits)
        self._sequence += 1
        self._piece_at = (self._piece_at + len(draft.frame.piece)) % len(self._station)
        frame = replace(draft.frame, interval_s=interval_s and min(period_s, MAX_INTERVAL_S))
        return pack(frame, self._name, self._key)

    def _empty_frame(self, time_s: float, period_s: float, room: float) -> RadioFrame:
        total, (least, most) = len(self._station), _PIECE_BYTES
        return RadioFrame(
            run=self._run,
            sequence=self._sequence,
            time_s=time_s,
            interval_s=period_s,
            station_bytes=total,
            piece_at=self._piece_at,
            piece=self._piece(max(least, min(total // _PIECES, most, int(room) // 8))),
            epoch=b"",
            survey_accuracy_m=self._survey_accuracy_m,
            antenna_shift_m=self._antenna_shift_m,
        )

    def _piece(self, size_bytes: int) -> bytes:
        return (self._station[self._piece_at :] + self._station[: self._piece_at])[:size_bytes]

    def _draft(self, frame: RadioFrame, kept: Broadcast, count: int, coarseness: int) -> _Draft:
        frame = replace(frame, epoch=encode_epoch(kept, coarseness))
        return _Draft(frame, self._size_bytes(frame), coarseness, count, kept)

    def _size_bytes(self, frame: RadioFrame) -> int:
        return packed_bytes(frame, self._key is not None)

    def _least(self, frame: RadioFrame, plan: _Plan, room: float) -> _Draft:
        """With the satellites that the plan must have, as fine as the room allows. It may still be too large."""
        count = min(plan.satellites, self.selection.first_count)
        kept, period_s = self.selection.kept(count, plan.contents), frame.interval_s or 0
        thrifty, usual = (min(room, rate * period_s) for rate in (_THRIFTY_BYTES_PER_S, _USUAL_BYTES_PER_S))
        for coarseness in range(max(self._coarseness - 1, 0), COARSEST + 1):  # from near the last, to save time
            draft = self._draft(frame, kept, count, coarseness)
            if draft.size_bytes <= (usual if coarseness == COARSEST - 1 else thrifty):
                break
        return draft

    def _with_more_satellites(self, least: _Draft, plan: _Plan, total: int, room: float, retries: bool) -> _Draft:
        """All of them if they fit, or else the most useful ones.

        A satellite that is given up loses its carrier arcs. So more are taken only with room to spare, and not soon
        after a cut.
        """
        selection, time_s = self.selection, least.frame.time_s
        coarseness = COARSEST if least.count < selection.first_count else max(least.coarseness, COARSEST - 1)

        def with_count(count: int) -> _Draft:
            if count == least.count:
                return least
            return self._draft(least.frame, selection.kept(count, plan.contents), count, coarseness)

        if self._all_sent or retries:
            kept = selection.kept(total, plan.contents, all_alike=True)
            draft = self._draft(least.frame, kept, total, least.coarseness)
            if draft.size_bytes > min(room, _USUAL_BYTES_PER_S * plan.interval_s) and coarseness > least.coarseness:
                draft = self._draft(least.frame, kept, total, coarseness)
            self._all_sent = draft.size_bytes <= room * (1 if self._all_sent else _RETRY_SHARE)
            if self._all_sent:
                return draft
        draft = with_count(max(selection.sent_count, least.count))
        satellite_bytes = len(draft.frame.epoch) / draft.count
        while draft.size_bytes > room:
            excess = math.ceil((draft.size_bytes - room) / satellite_bytes)
            draft, self._shed_s = with_count(max(draft.count - excess, least.count)), time_s
        spare = int((room - draft.size_bytes) / satellite_bytes) - 1
        if spare > 0 and draft.count < total and not 0 <= time_s - self._shed_s < _RETRY_S:
            fuller = with_count(min(draft.count + (spare + 1) // 2, total))  # by halves, as their sizes differ
            return fuller if fuller.size_bytes <= room - satellite_bytes / 2 else draft
        return draft

    def _with_more_station_data(self, draft: _Draft, room: float) -> _Draft:
        """Less the envelopes of any further parts, and two bytes by which the header may grow."""
        spare = most_payload_bytes(int(room)) - most_payload_bytes(draft.size_bytes) - 2
        frame = replace(draft.frame, piece=self._piece(len(draft.frame.piece) + max(spare, 0)))
        return replace(draft, frame=frame, size_bytes=self._size_bytes(frame))
