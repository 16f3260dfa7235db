"""Pairs late corrections with the aircraft's own measurements of their epoch, for the filters' updates.

A position must be the present one, so it extrapolates the corrections. The ambiguities are constant, and an
extrapolation over two seconds would only add a centimetre of noise that keeps them from being fixed.
"""

from dataclasses import replace

import numpy as np

from airborne_client.engine.carrier.differences import Differences
from gbas_core.gps_time import TAG_TOLERANCE_S

# Younger corrections are as good as matched. Over a longer time, the filters would be further behind than they gain.
_MATCHED_AGES_S = (1.0, 10.0)


class Matcher:
    def __init__(self) -> None:
        self._blocks: list[Differences] = []

    def add(self, block: Differences) -> None:
        oldest_s = block.time_s[0] - _MATCHED_AGES_S[1] - TAG_TOLERANCE_S
        self._blocks = [*(one for one in self._blocks if one.time_s[-1] >= oldest_s), block]

    def epoch(self, row: int, after_s: float) -> Differences:
        """A row of the latest block. It goes back to its corrections' epoch, if that is later than `after_s`.

        Every signal must have been in the same arc then, and on the same ephemeris. Otherwise the row stays as it is.
        """
        now = self._blocks[-1].in_arcs(row)
        time_s = now.time_s[0] - now.age_s[0]
        if not _MATCHED_AGES_S[0] <= now.age_s[0] <= _MATCHED_AGES_S[1] or time_s <= after_s + TAG_TOLERANCE_S:
            return now
        for block in self._blocks:
            for earlier in np.flatnonzero(np.abs(block.time_s - time_s) < TAG_TOLERANCE_S).tolist():
                then = block.in_arcs(earlier)
                then = then.take(slice(None), np.flatnonzero(np.isin(then.signals, now.signals)))
                if np.array_equal(then.arc_s, now.arc_s) and np.array_equal(then.issue, now.issue):
                    return _matched(now, then)
        return now


def _matched(now: Differences, then: Differences) -> Differences:
    """The station's part of the differences as it is now, without the extrapolation, and the aircraft's as it was."""
    carrier_m, code_m, extrapolated_m = now.carrier_m.copy(), now.code_m.copy(), now.rate_m_s * now.age_s[0]
    carrier_m[..., 0] += then.own_carrier_m - now.own_carrier_m - extrapolated_m
    code_m[..., 0] += then.own_code_m - now.own_code_m - extrapolated_m
    variances = ("code_m2", "obstructed_m2", "carrier_m2", "added_m2")
    return replace(
        then,
        age_s=np.zeros(1),
        iono_alarm=now.iono_alarm | then.iono_alarm,
        integer=now.integer & then.integer,
        carrier_m=carrier_m,
        code_m=code_m,
        **{name: np.maximum(getattr(now, name), getattr(then, name)) for name in variances},
    )
