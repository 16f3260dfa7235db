"""One pace for all constellations, where a receiver or a station sends one less often than another.

The filters restart on a satellite that misses an epoch, so the slower constellation would never be smoothed.
"""

import math
from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Ints
from gbas_core.gps_time import TAG_TOLERANCE_S, nominal_time_s
from gbas_core.observations import Observations
from gbas_core.signals import Band, System, systems_of
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.decoding.readings import SYSTEM_NAMES

_FEWEST_SATELLITES = 3  # fewer may come and go together by chance
_ALWAYS_FOLLOWED_S = 3.0  # corrections this far apart still serve a live aircraft
_NEVER_FOLLOWED_S = 30.0
_PREVIEW_EPOCHS = 200
# These two may set the pace of any stream. The others are waited for only where there is no position without them.
_LEADING = (System.GPS, System.GALILEO)
_FEWEST_FOR_A_POSITION = 4


@dataclass(slots=True)
class _Pace:
    seen_s: float = -math.inf
    missed: bool = False  # an epoch since then
    gap_s: float = 0.0  # before that, if it missed epochs in it too
    period_s: float = 0.0  # a gap that has come twice running
    followed: bool = False
    others: int = 0  # the satellites of the last epoch that it missed; for a leading one, only those that lead too


class Pacing:
    def __init__(self, facts: FileFacts) -> None:
        self._facts = facts
        self._paces = [_Pace() for _ in System]

    def preview(self, observations: Observations) -> None:
        """A file can show its paces in advance, which spares the restarts of learning them."""
        rehearsal = Pacing(FileFacts())
        rehearsal.thin(observations.take(slice(_PREVIEW_EPOCHS)))
        self._paces = [_Pace(gap_s=one.gap_s, period_s=one.period_s, followed=one.followed) for one in rehearsal._paces]

    def thin(self, observations: Observations) -> Observations:
        """Without the epochs that lie between those of a slower constellation."""
        if Band.L1 not in observations.tracks:
            return observations
        coded, systems = np.isfinite(observations.tracks[Band.L1].code_m), systems_of(observations.satellites)
        counts: Ints = coded @ (systems[:, None] == np.arange(len(System))).astype(np.intp)
        rows = zip(nominal_time_s(observations.time_s).tolist(), counts.tolist(), strict=True)
        kept = [self._keeps(time_s, count) for time_s, count in rows]
        return observations if all(kept) else observations.take(np.array(kept))

    def _keeps(self, time_s: float, counts: list[int]) -> bool:
        keeps = True
        for system, (pace, count) in enumerate(zip(self._paces, counts, strict=True)):
            others = sum(counts) - count
            if count and not (pace.missed or pace.gap_s):
                pace.seen_s = time_s
            elif count:
                _note_return(pace, time_s, count, others, system in _LEADING)
            elif others:
                pace.missed = True
                pace.others = sum(counts[one] for one in _LEADING) if system in _LEADING else others
                if time_s < pace.seen_s + pace.period_s - TAG_TOLERANCE_S:
                    # Two that take turns cannot both be waited for.
                    if any(earlier.followed for earlier in self._paces[:system]):
                        pace.followed = False
                    keeps &= not pace.followed
                    self._report(SYSTEM_NAMES[System(system)], pace)
        return keeps

    def _report(self, name: str, pace: _Pace) -> None:
        seldom = f"{name}, which comes only every {pace.period_s:g} s"
        if pace.followed:
            self._facts.left_out[f"epochs without {seldom}"] += 1
        else:
            self._facts.remark(f"There is no smoothing of {seldom}. Send all constellations at one rate.")


def _note_return(pace: _Pace, time_s: float, count: int, others: int, leads: bool) -> None:
    if pace.seen_s > -math.inf:
        gap_s = round(time_s - pace.seen_s, 2) if pace.missed else 0.0
        if not gap_s:
            pace.period_s, pace.followed = 0.0, False
        elif gap_s == pace.gap_s != pace.period_s and count >= _FEWEST_SATELLITES:
            pace.period_s = gap_s
            # A long wait is worth it only for the constellation that has more to give.
            pace.followed = (others > 0 and gap_s <= _ALWAYS_FOLLOWED_S) or pace.others < count
            pace.followed &= gap_s <= _NEVER_FOLLOWED_S and (leads or pace.others < _FEWEST_FOR_A_POSITION)
        pace.gap_s = gap_s
    pace.seen_s, pace.missed = time_s, False
