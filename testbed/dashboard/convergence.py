"""An estimate of the time until an aircraft's protection levels fit its alert limits.

A filter that averages noise gains information at a steady rate, so the inverse square of a level rises along a straight
line. That line is fitted to the recent levels and followed to the limit. Fixing integers is a step that no such trend
foretells, and it only shortens the wait.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from gbas_core.arrays import Floats
from protocol.messages import SolutionMessage
from testbed.dashboard.history import Row

_SHORTEST_FIT_S = 20.0
_LONGEST_FIT_S = 300.0
_FEWEST_EPOCHS = 6
_SETBACK = 1.5  # a level that rises by this factor has lost satellites or begun again, and its past says nothing
_FARTHEST_SPANS = 30.0  # the line is followed for at most this many times the span that it was fitted to


def outlook(history: Iterable[Row], solution: SolutionMessage) -> dict[str, float | None] | None:
    """Only while the levels are what keeps the service from the aircraft. `history` leads up to `solution`."""
    if solution.reason not in ("vpl_over_limit", "lpl_over_limit") or not (solution.val_m and solution.lal_m):
        return None
    series: list[tuple[float, float, float]] = []
    for row in history:
        levels_m = row["vpl_m"][row["mode"]], row["lpl_m"]
        if row["gap"] or None in levels_m:
            series.clear()
        if None not in levels_m:
            series.append((row["time_s"], *levels_m))
    if not series:
        return {"wait_s": None}
    time_s, vpl_m, lpl_m = zip(*series, strict=True)
    vertical_s, lateral_s = wait_s(time_s, vpl_m, solution.val_m), wait_s(time_s, lpl_m, solution.lal_m)
    return {"wait_s": None if vertical_s is None or lateral_s is None else round(max(vertical_s, lateral_s))}


def wait_s(time_s: Sequence[float], level_m: Sequence[float], limit_m: float) -> float | None:
    """From the last of an unbroken series of levels. None if they do not fall steadily, or the limit is far off."""
    if level_m[-1] <= limit_m:
        return 0.0
    times_s, levels_m = np.subtract(time_s, time_s[-1]), np.maximum(level_m, limit_m)
    (setbacks,) = np.nonzero(levels_m[1:] > _SETBACK * levels_m[:-1])
    begun_s = times_s[setbacks[-1] + 1 if len(setbacks) else 0]
    # The first epochs of a filter gain faster than it will go on to, so the older half is left out.
    fitted = times_s >= max(begun_s / 2, -_LONGEST_FIT_S)
    times_s, information = times_s[fitted], (limit_m / levels_m[fitted]) ** 2
    if len(times_s) < _FEWEST_EPOCHS or -times_s[0] < _SHORTEST_FIT_S:
        return None
    half = len(times_s) // 2
    rates = [_slope(times_s[part], information[part]) for part in (np.s_[:], np.s_[:half], np.s_[half:])]
    if min(rates) <= 0:
        return None
    estimate_s = float((1 - information[-1]) / rates[0])
    return estimate_s if estimate_s <= -_FARTHEST_SPANS * times_s[0] else None


def _slope(time_s: Floats, values: Floats) -> float:
    centred_s = time_s - time_s.mean()
    return float(centred_s @ (values - values[0]) / (centred_s @ centred_s))
