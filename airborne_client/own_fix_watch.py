"""The live side of `check`: finds the receiver's own fix for each epoch, and says what is wrong with them."""

import asyncio
import math
from collections import deque

import numpy as np

from airborne_client.engine.fix_check import FixChecker
from airborne_client.engine.solutions import Solutions
from gbas_core.approach import Approach
from gbas_core.gps_time import TAG_TOLERANCE_S
from gbas_core.reasons import Reason
from gbas_core.tracks import OwnFix, PositionTrack
from gbas_formats.own_fixes import read_own_fixes
from hw.sources import Source
from protocol.waiting import wait_until

_WAIT_S = 0.25  # after its measurements, for the receiver to compute the fix
_SILENT_S = 2.5  # a receiver may give a fix only once a second
_KEPT_FIXES = 64

_WRONG_FIX = (
    "The receiver claims an RTK fix, but is further from our position than both errors can explain. Do not fly on it. "
    "If this lasts, check that its base's position agrees with the station's."
)
_NO_FIXES = (
    "The receiver's own fix cannot be checked: none arrives for its epochs. It needs a position, and UBX NAV-PVT or "
    "NMEA GGA on this port at each epoch."
)
_COARSE_BASE = (
    "The uncertainty of the base's position alone exceeds the alert limits, though a wrong fix still raises the alarm. "
    "To bound the fix relative to the base, as RTK is flown, add survey_accuracy_m = 0 to [base], or mark the pad."
)


class OwnFixWatch:
    def __init__(self, source: Source, same_base: bool = False) -> None:
        self._file, self._recorded = source.file, PositionTrack.of([])
        self._heard: deque[OwnFix] = deque(maxlen=_KEPT_FIXES)
        self._news = asyncio.Event()
        self._checker = FixChecker(same_base)
        self._epoch_s = self._found_s = math.nan
        self._same_base = same_base
        self._wrong = self._base_too_coarse = False
        source.on_own_fix = self._hear

    @property
    def problems(self) -> list[tuple[str, str]]:
        silent = self._epoch_s - self._found_s > _SILENT_S
        return [
            (Reason.WRONG_FIX.label, _WRONG_FIX * self._wrong),
            ("check", _NO_FIXES if silent else _COARSE_BASE * self._base_too_coarse),
        ]

    def _hear(self, fix: OwnFix) -> None:
        self._heard.append(fix)
        self._news.set()

    async def fix_at(self, time_s: float, arrived_s: float) -> OwnFix | None:
        """The fix of the epoch whose measurements came at `arrived_s`, on the monotonic clock."""
        if math.isnan(self._epoch_s):
            self._found_s = time_s
            if self._file:
                self._recorded = await asyncio.to_thread(read_own_fixes, self._file, time_s)
        await wait_until(lambda: arrived_s + _WAIT_S if self._is_on_its_way(time_s) else -math.inf, self._news)
        fix = (self._recorded if self._file else PositionTrack.of(self._heard)).fix_at(time_s)
        self._epoch_s, self._found_s = time_s, time_s if fix else self._found_s
        return fix

    def _is_on_its_way(self, time_s: float) -> bool:
        """An epoch is not held up for a receiver that has stopped giving fixes, or gives them at a lower rate."""
        times_s = np.unique([fix.time_s for fix in self._heard])
        if not len(times_s):
            return False
        interval_s = np.diff(times_s).min() if len(times_s) > 1 else 0.0
        return bool(max(interval_s - TAG_TOLERANCE_S, TAG_TOLERANCE_S) < time_s - times_s[-1] < _SILENT_S)

    def check(self, solutions: Solutions, fix: OwnFix | None, approach: Approach | None) -> Solutions:
        solutions = self._checker.check(solutions, PositionTrack.of([fix] if fix else []), approach)
        self._wrong = bool(solutions.checked and solutions.checked.reason[-1] == Reason.WRONG_FIX)
        limit_m = min(solutions.val_m[-1], solutions.lal_m[-1])
        self._base_too_coarse = self._same_base and bool(solutions.survey_share_m[-1] > limit_m)
        return solutions
