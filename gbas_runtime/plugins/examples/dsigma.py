"""GAST D's dual smoothing ionospheric gradient monitor (DSIGMA), in its range form.

A Hatch filter lags a changing ionosphere in proportion to its smoothing time. The corrections remove the lag that the
station shares, so what still parts the 100 s pseudorange from the 30 s one is a gradient between the two ends.
"""

from collections.abc import Iterator
from math import inf, isfinite
from statistics import median
from typing import Any

THRESHOLD_M = 0.976


class Dsigma:
    modes = ("sfcs",)
    unit = "m"

    def air_monitor(self, epoch: Any) -> Iterator[tuple[Any, float, float]]:
        channels = [one for one in epoch.channels if isfinite(corrected_m(one, "sfcs"))]
        if len(channels) > 3 and not any(isfinite(one.correction_m["sfcs_30"]) for one in channels):
            raise ValueError(
                "the station sends no 30 s corrections. It needs dual_smoothing = true, and MQTT's JSON link"
            )
        for system in dict.fromkeys(one.satellite[0] for one in channels):
            own = [one for one in channels if one.satellite[0] == system]
            gaps_m = [corrected_m(one, "sfcs") - corrected_m(one, "sfcs_30") for one in own]
            # Each filter's corrections have a clock of their own for each constellation, which moves no position.
            clock_m = median([gap_m for gap_m in gaps_m if isfinite(gap_m)] or [0.0])
            for channel, gap_m in zip(own, gaps_m, strict=True):
                yield channel, gap_m - clock_m if isfinite(gap_m) else inf, THRESHOLD_M


def corrected_m(channel: Any, name: str) -> float:
    return float(channel.smoothed_m[name] + channel.correction_m[name])
