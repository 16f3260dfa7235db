"""Hysteresis for what the outputs claim. Bad news leaves at once, and good news only after it has lasted.

Time is that of the epochs, so a recording gives the same claims at any speed.
"""

import math
from dataclasses import replace

from gbas_core.gps_time import TAG_TOLERANCE_S
from gbas_core.reasons import Reason
from gbas_formats.fix import Fix, Quality

QUALITY_HOLD_S = 5.0
RECOVERY_S = 3.0
# Longer than either autopilot takes to call its failsafe, so that a service that comes and goes cannot put that off.
RELAPSE_RECOVERY_S = 10.0


class QualityHold:
    """Claims the lowest quality that any recent epoch has earned, and so never more than this one has."""

    def __init__(self) -> None:
        self._earned_s = dict.fromkeys(Quality, -math.inf)

    def apply(self, fix: Fix) -> Fix:
        if not fix.has_position:
            return fix
        self._earned_s[fix.quality] = fix.time_s
        recent = (one for one in Quality if abs(fix.time_s - self._earned_s[one]) < QUALITY_HOLD_S - TAG_TOLERANCE_S)
        return replace(fix, highest_quality=min(recent, default=fix.quality))


class NoFixHold:
    """After a loss, withholds the fix until the service has been unbroken for a while. The first fix is not held."""

    def __init__(self) -> None:
        self._wait_s = 0.0
        self._sound_since_s = self._sent_since_s = self._sent_s = math.nan
        self._has_been_lost = False

    def apply(self, fix: Fix) -> Fix:
        if not fix.has_position:
            if math.isfinite(self._sent_since_s):
                relapse = self._has_been_lost and self._sent_s - self._sent_since_s < RELAPSE_RECOVERY_S
                self._wait_s, self._has_been_lost = RELAPSE_RECOVERY_S if relapse else RECOVERY_S, True
            self._sound_since_s = self._sent_since_s = math.nan
            return fix
        if not self._sound_since_s <= fix.time_s:
            self._sound_since_s = fix.time_s
        if fix.time_s - self._sound_since_s < self._wait_s - TAG_TOLERANCE_S:
            return replace(fix, available=False, reason=Reason.RECOVERING)
        if math.isnan(self._sent_since_s):
            self._sent_since_s = fix.time_s
        self._sent_s = fix.time_s
        return fix
